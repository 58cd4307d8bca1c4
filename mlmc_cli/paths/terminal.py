"""Payoffs on the final state, averaged over the leaves of a tree. A tree may have one leaf."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import sympy

from mlmc_cli.engine.kernel import Plan, Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, Guard, Parameter, Select
from mlmc_cli.paths.coupling import correction
from mlmc_cli.paths.planned import FINE, Planned
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.tree import Fork, Tree
from mlmc_cli.paths.variance import coupled


class Leaves:
    """The stages that all levels with the same number of substeps share."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        functional = setup.problem.functional
        self.thresholds = functional.thresholds
        self.paths = coupled(setup, substeps)
        self.tree = Tree(self.paths)
        self.totals = [sympy.Symbol(f"total{n:04}") for n in range(len(self.thresholds) or 1)]

    def corrections(self, stage: Stage) -> list[Expr]:
        """Fine minus coarse at a leaf. The stage also keeps the fine path's own value."""
        paths = self.paths
        payouts = paths.payouts(stage)
        fine, coarse = payouts[: len(paths.fine)], payouts[len(paths.fine) :]
        stage.update([FINE], paths.guarded(stage, fine[:1]))
        if not self.thresholds:
            return paths.guarded(stage, [correction(fine, coarse)])
        fine, coarse = ([stage.let(value) for value in values] for values in (fine, coarse))
        (failure,) = paths.guarded(stage, [Guard(ZERO, sympy.Add(*fine, *coarse))])
        stage.update([FINE], [fine[0] + failure])

        def below(values: list[Expr], threshold: Expr) -> list[Expr]:
            return [Select(value - threshold, ZERO, ONE) for value in values]

        levels = [Parameter(f"threshold{n:04}", at) for n, at in enumerate(self.thresholds)]
        return [correction(below(fine, at), below(coarse, at)) for at in levels]

    @cached_property
    def start(self) -> Stage:
        return self.paths.start()

    @cached_property
    def start_with_totals(self) -> Stage:
        stage = self.paths.start()
        stage.update(self.totals, [ZERO] * len(self.totals))
        return stage

    @cached_property
    def lone_path(self) -> Stage:
        stage = Stage("payoff")
        self.corrections(stage)
        return stage

    @cached_property
    def leaf(self) -> Stage:
        stage = Stage("leaf")
        stage.update(self.totals, map(sympy.Add, self.totals, self.corrections(stage)))
        return stage


leaves_of = lru_cache(maxsize=32)(Leaves)


def terminal_simulation(setup: Setup, level: int, forks: Sequence[Fork] = ()) -> Planned:
    leaves = leaves_of(setup, setup.substeps(level))
    paths = leaves.paths
    # A lone path's correction is its payoff, so it needs no sums of its own.
    totals = leaves.totals if level or forks else []
    start, end = (
        (leaves.start_with_totals, leaves.leaf) if totals else (leaves.start, leaves.lone_path)
    )
    legs = [paths.leg(start, level), *leaves.tree.legs(level, forks)]
    legs.append(paths.leg(end, level, paths.coarse_steps(level)))
    return Planned(
        setup,
        level,
        Plan(legs, [*totals, FINE], totals=totals),
        corrections=len(totals),
        weight=1 / math.prod(fork.copies for fork in forks),
        thresholds=leaves.thresholds,
        forks=forks,
        path_work=Plan(leaves.tree.legs(level, []), []).cost()[0],
    )
