"""Simulations in which each sample takes as many steps as it needs."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Backend, Plan, Route
from mlmc_cli.engine.stacking import stacked
from mlmc_cli.paths.simulation import Simulation
from mlmc_cli.paths.tallying import Block, Samples, twin_streams

Ends = list[Array]  # of the plans that have outputs for the payoff, in their order


class Looped(Simulation):
    """Runs a list of plans in turn, some of which are loops.

    Each plan takes the same variables that the one before gave, with the flag `running` last. A
    plan may give further rows after those, which are kept for `paid`.
    """

    cost = None

    @property
    @abstractmethod
    def program(self) -> Sequence[Plan]: ...

    @abstractmethod
    def paid(self, variables: Array, kept: Ends) -> Samples:
        """The samples, from the last values of the variables and the rows that were kept."""

    def samples(self, backend: Backend) -> Block:
        run = self.together([self], backend)
        return lambda stream, count: run(stream, count)[0]

    @classmethod
    def together(
        cls, parts: Sequence[Self], backend: Backend
    ) -> Callable[[Any, int], list[Samples]]:
        return _together(tuple(parts), backend)


# A run with many dates has hundreds of routes, which each stage of a statistic would make again.
@lru_cache(maxsize=64)
def _together(parts: tuple[Looped, ...], backend: Backend) -> Callable[[Any, int], list[Samples]]:
    run = run_programs([part.program for part in parts], backend)
    return lambda stream, count: [
        part.paid(*found) for part, found in zip(parts, run(stream, count), strict=True)
    ]


def run_programs(
    programs: Sequence[Sequence[Plan]], backend: Backend
) -> Callable[[Any, int], list[tuple[Array, Ends]]]:
    """The loops of several programs are stacked, so that their paths share random numbers."""
    carried, several = len(programs[0][0].outputs), len(programs) > 1
    routes: list[list[Route]] = [
        [
            backend.route(each)
            for each in ([stacked(plans)] if several and plans[0].running else plans)
        ]
        for plans in zip(*programs, strict=True)
    ]

    def run(stream: Any, count: int) -> list[tuple[Array, Ends]]:
        variables: list[Any] = [None] * len(programs)
        kept: list[Ends] = [[] for _ in programs]
        for own in routes:
            if len(own) < len(programs):
                variables = np.split(own[0].run(stream, count, np.vstack(variables)), len(programs))
                continue
            for n, twin in enumerate(twin_streams(stream, len(own))):
                found = own[n].run(twin, count, variables[n])
                variables[n] = found[:carried]
                kept[n] += [found[carried:]] if len(found) > carried else []
        return list(zip(variables, kept, strict=True))

    return run
