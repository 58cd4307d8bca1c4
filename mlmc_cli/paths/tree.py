"""The legs that take coupled paths from 0 to T through a list of forks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy

from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import Argument, Symbol
from mlmc_cli.paths.stepper import Increments, Stepper

_SHARE = Argument("share")  # of a fine step


class Fork(NamedTuple):
    """A point of the fine grid at which a path goes on as several independent copies."""

    position: int | Fraction  # in fine steps from the start
    copies: int


class Tree:
    """A fork inside a coarse step shares the noise up to it.

    That noise waits in `pending`, a row for each fine step, until the coarse step is complete.
    """

    def __init__(self, paths: Stepper) -> None:
        self.paths = paths
        self._motions = paths.motions

    def move(self, stage: Stage, increments: Increments | None) -> Stage:
        self.paths.advance(stage, increments)
        return stage

    @cached_property
    def _whole_step(self) -> Stage:
        return self.move(Stage("step"), None)

    @cached_property
    def _pending_step(self) -> Stage:
        return self.move(Stage("pending_step"), self._pending)

    @cached_property
    def _pending(self) -> list[list[Symbol]]:
        steps, motions = range(self.paths.substeps), range(self._motions)
        return [[sympy.Symbol(f"pending{j:04}_{k:04}") for k in motions] for j in steps]

    def _gather(self, name: str, new_step: bool) -> Stage:
        stage, pending = Stage(name), self._pending
        fresh = [sympy.sqrt(_SHARE) * unit for unit in self.paths.noise(stage, 1)[0]]
        if new_step:
            for row, values in zip(pending, [*pending[1:], fresh], strict=True):
                stage.update(row, values)
        else:
            stage.update(pending[-1], map(sympy.Add, pending[-1], fresh))
        return stage

    @cached_property
    def _begin(self) -> Stage:
        return self._gather("begin_noise", new_step=True)

    @cached_property
    def _extend(self) -> Stage:
        return self._gather("extend_noise", new_step=False)

    def legs(self, level: int, forks: Sequence[Fork], ending: Leg | None = None) -> list[Leg]:
        """`ending` takes the last coarse step, if an ordinary one should not."""
        legs: list[Leg] = []
        ends = [fork.position for fork in forks] + [
            self.paths.setup.steps(level) - (ending.steps if ending else 0)
        ]
        copies = 1
        for (start, more), end in zip([Fork(0, 1), *forks], ends, strict=True):
            copies *= more  # forks at one time become a single wider fork
            for leg in self.between(level, start, end):
                legs.append(replace(leg, copies=copies))
                copies = 1
        return legs + ([replace(ending, copies=copies)] if ending else [])

    def between(self, level: int, at: int | Fraction, end: int | Fraction) -> Iterator[Leg]:
        paths, substeps = self.paths, self.paths.substeps
        while at < end:
            whole = (end - at) // substeps if at % substeps == 0 else 0
            if whole:
                yield paths.leg(self._whole_step, level, at // substeps, whole, moves=True)
                at += whole * substeps
                continue
            stop = min(end, math.floor(at) + 1)
            stage = self._begin if at % 1 == 0 else self._extend
            yield paths.leg(stage, level, extra={_SHARE: float(stop - at)})
            if stop % substeps == 0:
                yield paths.leg(self._pending_step, level, at // substeps, moves=True)
            at = stop
