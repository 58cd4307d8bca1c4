"""How much a rule loses at most: the gap up to the dual bound, with levels over inner paths.

Let d_k be what stopping on date k pays, less what going on under the rule is worth. The rule's own
value gives a martingale, and with it the optimal value exceeds the rule's by at most the mean of

    max over k of (d_k, if the rule goes on at k) − Σ d_j, over the earlier dates j where it stops.

Andersen and Broadie, Management Science 50 (2004). Inner paths estimate each d_k. Their noise
raises that mean, and less on each further level, as in Belomestny, Schoenmakers and Dickmann,
Finance and Stochastics 17 (2013). A date gets more inner paths only while its term may be the
largest, as in Giles and Haji-Ali, SIAM/ASA Journal on Uncertainty Quantification 7 (2019).
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from mlmc_cli.driver.chunks import Chunk, ChunkSize, cut
from mlmc_cli.driver.hierarchy import Checks, Finding, Ladder, Pilot, Rates, Restarts
from mlmc_cli.driver.moments import Array, Cost, Tally
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.hierarchies.exercise.paths import DatedPaths, Mask
from mlmc_cli.hierarchies.sde.case import AnyCase, Case
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.exercise import PAID, STOPPED, Schedule

_FEWEST_INNER, _MOST_INNER = 8, 128  # on level 0. Each level doubles one, and quadruples the other
_CLEAR = 3.0  # standard errors
_AT_ONCE = 1 << 15  # inner paths
_OUTER_DATES = 1 << 15  # outer paths times their dates, in one chunk


@dataclass(frozen=True, eq=False)
class _UnderRule(Case[Statement]):
    """Samples from single paths under the case's rule, on its first grid alone."""

    builder = f"{__name__}:described"
    kinds: ClassVar[dict[str, type["_UnderRule"]]] = {}

    def __init_subclass__(cls) -> None:
        cls.kinds[cls.__name__] = cls

    @classmethod
    def under_rule_of(cls, case: AnyCase) -> Self:
        return cls(case.spec, case.problem, case.method)

    @property
    def variant(self) -> dict[str, Any]:
        return super().variant | {"kind": type(self).__name__}

    def paths(self, backend: Backend) -> DatedPaths:
        if backend.name not in self._built:
            assert self.method.rule
            problem = self.method.rule.applied_to(self.method.setup.problem, kept={})
            self._built[backend.name] = DatedPaths(self.method, problem, backend)
        return self._built[backend.name]

    def prepare(self, chunk: Chunk, backend: Backend) -> Any:
        return [self.paths(backend).routes(mirrored) for mirrored in (False, True)]

    @cached_property
    def schedule(self) -> Schedule:
        assert self.problem.functional.exercise
        assert self.method.rule
        return Schedule(
            self.problem.functional.exercise, self.problem.horizon, self.method.rule.count
        )

    def effort(self, level: int) -> float | None:
        return None

    def unseen_size(self, few_events: bool) -> float:
        """A costly mistake of the rule shows on level 0 alone, where `Search` looks for it."""
        return 0.0

    def findings(self, eps: float, tallies: Sequence[Tally]) -> list[Finding]:
        return []

    @property
    def restarts(self) -> Restarts:
        return Restarts()

    @cached_property
    def checks(self) -> Checks:
        return Checks()


def described(description: Mapping[str, Any], seed: int) -> AnyCase:
    entries = dict(description)
    return _UnderRule.kinds[entries.pop("kind")].under_rule_of(Case.described(entries, seed))


class RuleValue(_UnderRule):
    """What the rule pays, with the control variate. It has one level, and so the grid's bias."""

    @cached_property
    def ladder(self) -> Ladder:
        pilot = Pilot(finest=0, first=4096, probe=0)
        return Ladder(
            exact=True, pilot=pilot, limits=self.limits._replace(min_level=0, max_level=0)
        )

    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterable[Chunk]:
        return cut(whole, 1, ChunkSize(_AT_ONCE // 4, 1))

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        paths, parts = self.paths(backend), []
        stream = backend.stream(chunk.seed(self.spec.seed), False)
        for first in range(0, chunk.count, _AT_ONCE):
            with np.errstate(all="ignore"):
                paid, work = paths.continued(
                    stream, [paths.start(min(chunk.count - first, _AT_ONCE))]
                )
            parts.append(
                Tally.of(dict.fromkeys(("correction", "fine"), paid[None]), Cost(work, work))
            )
        return Tally.pooled(parts)


class Gap(_UnderRule):
    """The dual bound less the rule's value. On any level its mean is at least the rule's loss."""

    @property
    def rates(self) -> Rates:
        return Rates(alpha=0.75, beta=1.0)

    @cached_property
    def ladder(self) -> Ladder:
        pilot = Pilot(finest=1, first=128, least=32, probe=0)
        return Ladder(4, pilot=pilot, limits=self.limits._replace(min_level=1, max_level=5))

    def h(self, level: int) -> float:
        return 1 / (_MOST_INNER * 4**level)

    def chunks(self, whole: Chunk, effort: float, backend: Backend) -> Iterable[Chunk]:
        size = (
            1 << max(_OUTER_DATES // len(self.schedule.dates) >> whole.level, 16).bit_length() - 1
        )
        ends = [*range((whole.start // size + 1) * size, whole.end, size), whole.end]
        starts = [whole.start, *ends]
        return (whole._replace(start=a, end=b) for a, b in zip(starts, ends, strict=False))

    def sample(self, chunk: Chunk, backend: Backend) -> Tally:
        stream = backend.stream(chunk.seed(self.spec.seed), False)
        with np.errstate(all="ignore"):
            outer = _Outer(self.paths(backend), self.schedule, stream, chunk.count)
            fine, *coarse = outer.gaps([chunk.level, chunk.level - 1][: 1 + bool(chunk.level)])
        rows = {"correction": (fine - sum(coarse))[None], "fine": fine[None]}
        return Tally.of(rows, Cost(outer.work, outer.work))


class _Outer:
    """Paths that go on to the horizon whatever the rule does, with inner paths from their dates.

    Arrays have a row for each date before the horizon, and a column for each path.
    """

    def __init__(self, paths: DatedPaths, schedule: Schedule, stream: Any, count: int) -> None:
        self._paths, self._stream, self.work = paths, stream, 0.0
        self._states, states = [], paths.start(count)
        for date in range(len(paths.dates) - 1):
            states, work = paths.advanced(stream, date, states.copy())
            self._states.append(states)
            self.work += work
        self._paid, stopped = (
            np.array([each[paths.row(memory)] for each in self._states])
            for memory in (PAID, STOPPED)
        )
        self._stops = stopped > 0
        # A date on which no sound holder would stop can be left out: Broadie and Cao,
        # Quantitative Finance 8 (2008).
        self._counts_in = (schedule.may_stop[:-1, None] > 0) & (
            ~(self._paid <= 0) | (not schedule.exercise.is_never_negative)
        )

    def gaps(self, levels: Sequence[int]) -> list[Array]:
        """On each of these levels, from the same inner paths."""
        sums, squares = np.zeros((2, *self._paid.shape))
        open_dates = {level: self._counts_in.copy() for level in levels}
        means = {level: np.zeros_like(sums) for level in levels}
        errors = {level: np.zeros_like(sums) for level in levels}
        done, total = 0, _FEWEST_INNER << min(levels)
        while (wanted := np.any(list(open_dates.values()), axis=0)).any():
            self._add_inner(wanted, total - done, sums, squares)
            for level, own in open_dates.items():
                means[level][own] = sums[own] / total
                variances = np.maximum(squares[own] / total - means[level][own] ** 2, 0)
                errors[level][own] = np.sqrt(variances / (total - 1))
                if total >= _FEWEST_INNER << level:
                    own &= self._may_matter(means[level], errors[level])
                    own &= total < _MOST_INNER * 4**level
            done, total = total, 2 * total
        return [self._terms(means[level]).max(axis=0) for level in levels]

    def _add_inner(self, wanted: Mask, count: int, sums: Array, squares: Array) -> None:
        """Adds so many samples of d_k, and their squares, for each wanted date of each path."""
        dates, paths = np.nonzero(wanted)
        portion = max(_AT_ONCE // count, 1)
        for first in range(0, len(dates), portion):
            own = dates[first : first + portion], paths[first : first + portion]
            starts = [self._paths.start(0)] * (own[0][-1] + 2)
            for date in np.unique(own[0]):
                starts[date + 1] = self._states[date][:, own[1][own[0] == date]].repeat(
                    count, axis=1
                )
            paid, work = self._paths.continued(self._stream, starts)
            samples = self._paid[own][:, None] - paid.reshape(-1, count)
            sums[own] += samples.sum(axis=1)
            squares[own] += (samples**2).sum(axis=1)
            self.work += work

    def _terms(self, gains: Array, then: Callable[[Array], Array] = np.negative) -> Array:
        """For each date and for the horizon, the term of the maximum, from the d_k."""
        earlier = np.cumsum(np.vstack([0 * gains[:1], gains * self._stops]), axis=0)
        own = np.where(self._stops, 0, np.where(self._counts_in, gains, -np.inf))
        return np.vstack([own, 0 * gains[:1]]) + then(earlier)

    def _may_matter(self, gains: Array, errors: Array) -> Mask:
        """The dates whose noise could change the maximum."""
        terms = self._terms(gains)
        noise = np.sqrt(np.maximum(self._terms(errors**2, np.positive), 0))
        may_lead = (terms + _CLEAR * noise > terms.max(axis=0) - 1e-300) & (noise > 0)
        later_may_lead = np.logical_or.accumulate(may_lead[::-1], axis=0)[::-1][1:]
        return np.where(self._stops, later_may_lead, may_lead[:-1]) & (errors > 0)
