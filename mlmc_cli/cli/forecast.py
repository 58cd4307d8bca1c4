"""How far a study is, and how long it may yet take."""

import math
import time
from collections.abc import Callable
from datetime import timedelta

# An adaptive run's guess at its work is shown once this share of it is done, or after this long.
_TELLING_SHARE, _TELLING_SECONDS = 0.03, 10.0
_STEADY_SECONDS = 2.0  # before which compiling and starting workers blur the pace
_LONGEST = 1e9  # seconds, which a timedelta can hold


class Forecast:
    """A study is one run or several, each of which says how much work it expects."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._began = clock, clock()
        self.start_run(0.0, 1.0)

    def start_run(self, done: float, share: float) -> None:
        self._before, self._part = done, share
        self._done = self._drawn = self._total = 0.0
        self._is_certain, self._started = False, self._clock()
        # The seconds and the work at the last two times that the seconds had doubled.
        self._earlier = self._latest = (0.0, 0.0)
        self._seconds_before = self._started - self._began

    def expect(self, remaining: float, is_certain: bool) -> None:
        self._total, self._is_certain = self._done + max(remaining, 0), is_certain

    def advance(self, work: float, reused: bool) -> None:
        self._done += work
        if not reused:
            self._drawn += work
            seconds = self._clock() - self._started
            if seconds > 2 * self._latest[0]:
                self._earlier, self._latest = self._latest, (seconds, self._drawn)
        elif not self._drawn:
            self._started = self._clock()  # neither planning nor reading a store is sampling

    @property
    def _share_of_run(self) -> float:
        return min(self._done / self._total, 1.0) if self._total else 0.0

    @property
    def share(self) -> float:
        return self._before + self._part * self._share_of_run

    def _seconds_left_in_run(self) -> float | None:
        """There is none while a guess is young, or while checks that have no plan are running."""
        seconds, share = self._clock() - self._started, self._share_of_run
        is_telling = self._is_certain or share > _TELLING_SHARE or seconds > _TELLING_SECONDS
        if not self._drawn or not 0 < share < 1 or not is_telling:
            return None
        # A sampler with a fixed cost for each call speeds up as its calls grow, so the time is
        # taken as a power of the work, as it has been since about half of the time had passed.
        power = 1.0
        then, work = self._earlier
        if then > _STEADY_SECONDS and self._drawn > 2 * work > 0:
            power = min(math.log(seconds / then) / math.log(self._drawn / work), 1.0)
        return float(seconds * ((1 + (self._total - self._done) / self._drawn) ** power - 1))

    def _seconds_left(self) -> float | None:
        left, later = self._seconds_left_in_run(), max(1 - self._before - self._part, 0)
        seconds = self._clock() - self._started
        if not self._before:
            return None if left is None else left + (seconds + left) * later / self._part
        # The earlier runs have included their planning and their checks.
        pace = self._seconds_before / self._before
        left = max(left or 0.0, pace * self._part - seconds) + pace * later
        return left if left >= 1 else None

    def in_words(self) -> str:
        if (left := self._seconds_left()) is None:
            return f"running for {timedelta(seconds=round(self._clock() - self._began))}"
        left = min(left, _LONGEST)
        return f"{min(self.share, 0.99):.0%}, about {timedelta(seconds=round(left))} left"
