"""Payoffs on the final state, averaged over the leaves of a tree. A tree may have one leaf."""

import math
from collections.abc import Sequence
from functools import lru_cache

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, Guard, Parameter, Select
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.paths.planned import FINE, Planned, corrections_of, numbered
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import correction, stepper_of
from mlmc_cli.paths.tree import Fork, Tree


class Leaves(Observer):
    """Pays the final states. If `summing`, the corrections are added up over a tree's leaves."""

    def __init__(self, setup: Setup, substeps: int, summing: bool = True) -> None:
        functional = setup.problem.functional
        self.thresholds = functional.thresholds
        self.paths = stepper_of(setup, substeps)
        self.tree = Tree(self.paths)
        self.fine = numbered(FINE, len(functional.payouts))
        count = len(functional.output_names) if summing else 0
        self.totals = [sympy.Symbol(f"total{n:04}") for n in range(count)]

    def corrections(self, stage: Stage) -> list[Expr]:
        """Fine minus coarse at a leaf. The stage also keeps the fine path's own value."""
        paths, twins = self.paths, len(self.paths.fine)
        payouts = paths.payouts(stage)
        stage.update(self.fine, paths.guarded(stage, payouts[0]))
        if not self.thresholds:
            return paths.guarded(stage, corrections_of(payouts[:twins], payouts[twins:]))
        fine, coarse = ([value for (value,) in each] for each in (payouts[:twins], payouts[twins:]))
        fine, coarse = ([stage.let(value) for value in values] for values in (fine, coarse))
        (failure,) = paths.guarded(stage, [Guard(ZERO, sympy.Add(*fine, *coarse))])
        stage.update([FINE], [fine[0] + failure])

        def below(values: list[Expr], threshold: Expr) -> list[Expr]:
            return [Select(value - threshold, ZERO, ONE) for value in values]

        levels = [Parameter(f"threshold{n:04}", at) for n, at in enumerate(self.thresholds)]
        return [correction(below(fine, at), below(coarse, at)) for at in levels]

    def start(self) -> Stage:
        stage = self.paths.start()
        stage.update(self.totals, [ZERO] * len(self.totals))
        return stage

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        return self.tree.legs(level, forks)

    def ending(self) -> Ending:
        stage = Stage("leaf" if self.totals else "payoff")
        corrections = self.corrections(stage)
        stage.update(self.totals, map(sympy.Add, self.totals, corrections))
        return Ending(stage, [*self.totals, *self.fine], self.totals)


leaves_of = lru_cache(maxsize=32)(Leaves)


def terminal_simulation(setup: Setup, level: int, forks: Sequence[Fork] = ()) -> Planned:
    """A level of a payoff on the final state, whose paths fork as `forks` say."""
    # A lone path's correction is its payoff, so it needs no sums of its own.
    leaves = leaves_of(setup, setup.substeps(level), bool(level or forks))
    return Planned(
        setup,
        level,
        leaves.plan(level, forks),
        corrections=len(leaves.totals),
        weight=1 / math.prod(fork.copies for fork in forks),
        thresholds=leaves.thresholds,
        forks=forks,
        path_work=Plan(leaves.tree.legs(level, []), []).cost()[0],
    )
