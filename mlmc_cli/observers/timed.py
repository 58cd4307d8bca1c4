"""Takes a payoff's outputs at several times along one set of paths."""

from collections.abc import Sequence
from functools import lru_cache

import sympy

from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import Symbol
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.observers.dated_legs import DATE
from mlmc_cli.paths.planned import Planned, finish
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP, stepper_of
from mlmc_cli.paths.tree import Fork


class _Timed(Observer):
    """One stage pays the paths at any time, and its leg keeps the result under that time."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        self.paths = paths = stepper_of(setup, substeps)
        self._step, self._look = Stage("step"), Stage("look")
        paths.advance(self._step)
        payouts, twins = paths.payouts(self._look, DATE), len(paths.fine)
        self._results = finish(paths, self._look, payouts[:twins], payouts[twins:])
        self._numbers = {date: n for n, date in enumerate(setup.dates)}

    def _kept(self, result: Symbol, time: float) -> Symbol:
        return sympy.Symbol(f"kept_{result}_{self._numbers[time]:05}")

    def _looking(self, time: float) -> list[Leg]:
        if time not in self._numbers:
            return []
        return [
            Leg(self._look, {DATE: time}, keeps={self._kept(x, time): x for x in self._results})
        ]

    def start(self) -> Stage:
        return self.paths.start()

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        setup, substeps, legs = self.paths.setup, self.paths.substeps, self._looking(0.0)
        for start, end, steps in setup.spans:
            if start < setup.dates[-1]:
                count = steps * setup.refinement**level // substeps
                duration = (end - start) / count
                legs.append(
                    Leg(
                        self._step,
                        {STEP: duration / substeps},
                        count,
                        start,
                        duration,
                        steps=substeps,
                    )
                )
                legs += self._looking(end)
        return legs

    def ending(self) -> Ending:
        times = self.paths.setup.problem.functional.times
        return Ending(
            None, [self._kept(result, time) for result in self._results for time in times]
        )


_timed = lru_cache(maxsize=32)(_Timed)


def timed_simulation(setup: Setup, level: int) -> Planned:
    plan = _timed(setup, setup.substeps(level)).plan(level)
    return Planned(setup, level, plan, len(setup.problem.functional.output_names) if level else 0)
