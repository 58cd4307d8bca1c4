"""Which of a plan's random numbers a few given ones decide, and how.

A channel's draws are cut into a few stretches. The given numbers fix each stretch's sum, in the
order of a Brownian bridge, and the draws within it are pseudo-random under that condition. So the
law of the draws is unchanged, and memory does not grow with the steps.
"""

import math
from collections import Counter, deque
from functools import cached_property, lru_cache
from itertools import groupby, takewhile
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import MOTION, Channel, Plan, Stage
from mlmc_cli.engine.scrambling import DIGITS, Words, directions

_MOST_STRETCHES, _USUAL_ROWS = 16, 96
_MOST_CHANNELS = 1024


class GuidedChannel(NamedTuple):
    """A channel's number of draws, its stretches, and the row of the first one's sum."""

    draws: int
    stretches: int
    row: int

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.stretches)

    @property
    def times(self) -> Array:
        """The ends of the stretches, as shares of the draws."""
        return np.arange(self.stretches + 1) * self.draws // self.stretches / self.draws


def stretch_of(draw: int, draws: int, stretches: int) -> tuple[int, int, int]:
    """The number of a draw's stretch, and that stretch's first draw and end."""
    number = ((draw + 1) * stretches - 1) // draws
    return number, number * draws // stretches, (number + 1) * draws // stretches


@lru_cache(maxsize=256)
def _bridge(draws: int, stretches: int) -> Array:
    """From independent normals to the stretches' sums. The first decides the total."""
    times = np.arange(stretches + 1) * draws // stretches
    path = np.zeros((stretches + 1, stretches))
    path[-1, 0] = math.sqrt(draws)
    gaps, used = deque([(0, stretches)]), 1
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (times[middle] - times[left]) / (times[right] - times[left])
            path[middle] = (1 - share) * path[left] + share * path[right]
            path[middle, used] = math.sqrt((1 - share) * (times[middle] - times[left]))
            gaps += (left, middle), (middle, right)
            used += 1
    return np.diff(path, axis=0)


@lru_cache(maxsize=256)
def _principal_components(draws: int, stretches: int) -> Array:
    """As `_bridge`, and with about half its variance for an average."""
    times = np.arange(1, stretches + 1) * draws // stretches
    values, vectors = np.linalg.eigh(np.minimum.outer(times, times))
    path = (vectors * np.sqrt(values) * np.sign(vectors[-1]))[:, ::-1]
    return np.diff(path, axis=0, prepend=0)


def _with_common_move_first(block: Array) -> Array:
    """The reflection that takes the first row's direction to the sum of all rows."""
    root = math.sqrt(len(block))
    common = block.sum(axis=0) / root
    reflected = block - (common - block[0]) / (root - 1)
    reflected[0] = common
    return reflected


class _Group(NamedTuple):
    rows: slice
    in_time: Array


class Guide:
    """For the legs before a plan's first fork. The rows of normals come before those of
    uniforms."""

    def __init__(self, plan: Plan) -> None:
        self.trunk = list(takewhile(lambda leg: leg.copies == 1, plan.legs))
        repeats: Counter[Stage] = Counter()
        for leg in self.trunk:
            repeats[leg.stage] += leg.repeats
        counts: Counter[Channel] = Counter()
        for stage, times in repeats.items():
            for channel in stage.channels.values():
                counts[channel] += times
        uniform = {stage.channels[draw] for stage in repeats for draw in stage.uniforms}
        most = int(np.clip(_USUAL_ROWS // max(len(counts), 1), 1, _MOST_STRETCHES))
        usable = [c for c, draws in counts.items() if draws and (c not in uniform or draws <= most)]
        usable = sorted(usable[:_MOST_CHANNELS], key=lambda c: (c in uniform, c.role != MOTION, c))
        self.lanes: dict[Channel, GuidedChannel] = {}
        self._groups: list[_Group] = []
        ranks: list[float] = []
        self.normal_rows, in_time = 0, _principal_components if plan.averages else _bridge
        for (role, draws), group in groupby(
            usable, lambda channel: (channel.role, counts[channel])
        ):
            channels, stretches, first = list(group), min(draws, most), len(ranks)
            for number, channel in enumerate(channels, 1):
                self.lanes[channel] = GuidedChannel(draws, stretches, len(ranks))
                ranks += [number * (k + 1) * (1 if role == MOTION else 2) for k in range(stretches)]
            if channels[0] not in uniform:
                self._groups.append(_Group(slice(first, len(ranks)), in_time(draws, stretches)))
                self.normal_rows = len(ranks)
        self.dimensions = np.argsort(np.argsort(ranks, kind="stable"))  # of each row: first is best

    def sums(self, numbers: Array, target: Array) -> Array:
        """Turns independent numbers, a row each, into the rows that the lanes name."""
        target[self.normal_rows :] = numbers[self.normal_rows :]
        for rows, in_time in self._groups:
            shape = -1, len(in_time), numbers.shape[1]
            if len(block := numbers[rows].reshape(shape)) > 1:
                block = _with_common_move_first(block)
            combine = np.multiply if len(in_time) == 1 else np.matmul
            combine(in_time, block, out=target[rows].reshape(shape))
        return target

    @cached_property
    def directions(self) -> Words:
        """Sobol's direction numbers, for each row."""
        rows = [directions(int(dimension)) for dimension in self.dimensions]
        return np.array(rows, dtype=np.uint64).reshape(-1, DIGITS)

    @cached_property
    def matrix(self) -> Array:
        """The linear map that `sums` applies to the normal numbers."""
        identity = np.eye(len(self.dimensions))
        return self.sums(identity, np.empty_like(identity))[: self.normal_rows, : self.normal_rows]

    def lanes_of(self, stage: Stage) -> list[GuidedChannel | None]:
        return [self.lanes.get(stage.channels[draw]) for draw in stage.draws]


_GUIDES: WeakKeyDictionary[Plan, Guide] = WeakKeyDictionary()


def guide_of(plan: Plan) -> Guide:
    """It is kept for as long as the plan is, which may serve many problems."""
    return _GUIDES.get(plan) or _GUIDES.setdefault(plan, Guide(plan))


class Guided(NamedTuple):
    """Stands in for a random stream, in a route that has a guide. A column for each path."""

    stream: Any
    sums: Array
