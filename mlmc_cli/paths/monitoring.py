"""Payoffs that watch the underlying along the path, on the grid alone or between its points.

The coarse path is filled in at the fine times with the fine path's Brownian motion, and then
takes the fine path's further random numbers. After Giles, Debrabant and Rößler.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import ZERO, Argument, Expr, Symbol
from mlmc_cli.paths.coupling import STEP, CoupledPaths, Course, Increments, summed
from mlmc_cli.paths.planned import Planned, finish
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.tree import Tree
from mlmc_cli.problems.shapes.needs import Segment

Update = Callable[[Expr, Segment, int], Expr]  # summary, segment and its number -> new summary


class _Watcher:
    """A summary for each fine path, and one for the coarse path as that fine path fills it in."""

    def __init__(self, setup: Setup, substeps: int, bridge: bool) -> None:
        functional = setup.problem.functional
        assert functional.watching
        self.watching, self.paths = functional.watching, CoupledPaths(setup, substeps)
        (self.watch,), self._payout = self.watching.watches, functional.payout
        self.bridge = bridge and not self.paths.sde.deterministic
        self._loadings = self.paths.sde.loadings(self.watch.underlying) if self.bridge else {}
        twins = len(self.paths.fine)
        self._fine: Sequence[Symbol] = sympy.symbols(f"fine_summary:{twins}", seq=True)
        self._coarse = sympy.symbols(f"coarse_summary:{twins}", seq=True) if substeps > 1 else ()

    def start(self, initial: Callable[[Expr], Expr]) -> Stage:
        paths, summaries = self.paths, [*self._fine, *self._coarse]
        stage = paths.start()
        first = self.watch.underlying.xreplace(
            paths.sde.point([stage.updates[x] for x in paths.fine[0]], ZERO)
        )
        stage.update(summaries, [initial(first)] * len(summaries))
        return stage

    def step(self, update: Update, draw: str | None, fill_in: bool) -> Stage:
        stage = Stage("watched_step")
        fine, coarse = self.paths.advance(stage)
        draws = [getattr(stage, draw)() if draw else ZERO for _ in range(self.paths.substeps)]
        for twin, course in enumerate(fine):
            own_draws = draws[::-1] if twin else draws
            watched = [(self._fine[twin], self._segments(stage, course, own_draws))]
            for whole in coarse:
                segments = self._segments(stage, whole, own_draws)
                if fill_in:
                    segments = self._filled(stage, segments[0], whole, course.increments, own_draws)
                watched.append((self._coarse[twin], segments))
            for variable, segments in watched:
                summary = variable
                for number, segment in enumerate(segments):
                    summary = stage.let(update(summary, segment, number))
                stage.update([variable], [summary])
        return stage

    def _loaded(self, stage: Stage, course: Course, number: int) -> dict[int, Expr]:
        return {k: stage.let(g.xreplace(course.points[number])) for k, g in self._loadings.items()}

    def _segments(self, stage: Stage, course: Course, draws: list[Expr]) -> list[Segment]:
        values = [stage.let(self.watch.underlying.xreplace(point)) for point in course.points]
        noise = self.paths.sde.noise
        return [
            Segment(values[j], values[j + 1], course.h, stage.let(variance), draws[j])
            for j in range(len(values) - 1)
            for variance in [noise.variance(self._loaded(stage, course, j))]
        ]

    def _filled(
        self, stage: Stage, whole: Segment, course: Course, fine: Increments, draws: list[Expr]
    ) -> list[Segment]:
        loadings, (total,) = self._loaded(stage, course, 0), course.increments
        values = [whole.start]
        for number in range(1, len(fine)):
            share, so_far = sympy.Rational(number, len(fine)), summed(stage, fine[:number])
            wander = sympy.Add(*(g * (so_far[k] - share * total[k]) for k, g in loadings.items()))
            line = (1 - share) * whole.start + share * whole.end
            values.append(stage.let(line + sympy.sqrt(STEP) * wander))
        values.append(whole.end)
        return [
            Segment(values[j], values[j + 1], STEP, whole.variance, d) for j, d in enumerate(draws)
        ]

    def end(self) -> tuple[Stage, list[Symbol]]:
        paths, stage, summary = self.paths, Stage("payoff"), self.watch.summary
        ends = zip(self._fine, paths.now(self._payout, paths.fine), strict=True)
        fine = [end.xreplace({summary: own}) for own, end in ends]
        finals = paths.now(self._payout, paths.coarse)
        coarse = [end.xreplace({summary: own}) for own in self._coarse for end in finals]
        return stage, finish(paths, stage, fine, coarse)


class _Continuous(_Watcher):
    def __init__(self, setup: Setup, substeps: int, bridge: bool) -> None:
        super().__init__(setup, substeps, bridge)
        statistic = self.watch.statistic

        def update(summary: Expr, segment: Segment, _: int) -> Expr:
            if self.bridge:
                return statistic.bridged(summary, segment)
            return statistic.on_grid(summary, segment.start, segment.end, segment.h)

        self.first, (self.last, self.outputs) = self.start(statistic.initial), self.end()
        self._step = self.step(update, statistic.draw if self.bridge else None, self.bridge)

    def legs(self, level: int) -> list[Leg]:
        return [self.paths.leg(self._step, level, 0, self.paths.coarse_steps(level), moves=True)]


class _Dated(_Watcher):
    """A step with dates in it adds weights times its two ends, and one normal for all between."""

    def __init__(self, setup: Setup, substeps: int, bridge: bool) -> None:
        super().__init__(setup, substeps, bridge)
        self._weights = [
            [Argument(f"{name}{j:04}") for name in ("left", "right", "spread")]
            for j in range(substeps)
        ]

        def update(summary: Expr, segment: Segment, number: int) -> Expr:
            left, right, spread = self._weights[number]
            between = spread * sympy.sqrt(segment.variance * segment.h) * segment.draw
            return summary + left * segment.start + right * segment.end + between

        self.first, (self.last, self.outputs) = self.start(lambda _: ZERO), self.end()
        self._unwatched = Tree(self.paths)
        self._on_grid = self.step(update, None, fill_in=True)
        self._off_grid = self.step(update, "normal", fill_in=True) if self.bridge else self._on_grid

    def legs(self, level: int) -> list[Leg]:
        paths, dates = self.paths, self.watching.averaged_dates
        substeps, steps = paths.substeps, paths.setup.steps(level)
        shares: dict[int, list[list[float]]] = defaultdict(lambda: [[] for _ in range(substeps)])
        for date in dates:
            position = date / paths.setup.h(level)
            position = round(position) if abs(position - round(position)) < 1e-7 else position
            step = min(max(math.ceil(position) - 1, 0), steps - 1)
            shares[step // substeps][step % substeps].append(min(position - step, 1))
        legs: list[Leg] = []
        done = 0
        for coarse_step, by_step in shares.items():
            weights = np.array([_date_weights(np.array(each)) for each in by_step]) / len(dates)
            names = [name for row in self._weights for name in row]
            extra = dict(zip(names, weights.ravel().tolist(), strict=True))
            stage = self._off_grid if weights[:, 2].any() else self._on_grid
            legs += self._unwatched.between(level, done, coarse_step * substeps)
            legs.append(paths.leg(stage, level, coarse_step, moves=True, extra=extra))
            done = (coarse_step + 1) * substeps
        return [*legs, *self._unwatched.between(level, done, steps)]


def _date_weights(shares: Array) -> tuple[float, float, float]:
    """For sorted shares of a step. A standard bridge has covariance s(1 − u) for s ≤ u."""
    variance = np.sum((2 * np.cumsum(shares) - shares) * (1 - shares))
    return float(np.sum(1 - shares)), float(np.sum(shares)), math.sqrt(variance)


@lru_cache(maxsize=32)
def _watcher(setup: Setup, substeps: int, bridge: bool) -> _Continuous | _Dated:
    watching = setup.problem.functional.watching
    kind = _Dated if watching and watching.averaged_dates else _Continuous
    return kind(setup, substeps, bridge)


def monitored_simulation(setup: Setup, level: int, bridge: bool) -> Planned:
    watcher = _watcher(setup, setup.substeps(level), bridge)
    paths = watcher.paths
    legs = [paths.leg(watcher.first, level), *watcher.legs(level)]
    legs.append(paths.leg(watcher.last, level, paths.coarse_steps(level)))
    return Planned(setup, level, Plan(legs, watcher.outputs))
