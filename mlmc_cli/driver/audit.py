"""The audit: a small, bounded work that looks for what a run's own samples cannot show.

It draws samples on finer levels than the run used, compares the law of the paths there, searches
for rare outcomes, and takes a second opinion where the hierarchy has one. What it finds becomes a
requirement, or a better hierarchy, and the run goes on. Its samples stay out of the value.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.evidence import same_law, unsettled_level
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Chunk, Hierarchy, Requirement, Search
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.pilot import pilot_counts
from mlmc_cli.driver.requirements import work_of
from mlmc_cli.driver.restarts import StartAgain
from mlmc_cli.driver.source import AnySource
from mlmc_cli.errors import MlmcError, NumericalError

LEAST_ALLOWANCE = 3e7  # of work; a long run may spend a quarter of its own
SHARE_OF_BUDGET = 0.15
_PER_LEVEL = 1 / 25  # of the allowance
_MOST_SAMPLES, _FEWEST_SAMPLES, _DEEP_SAMPLES = 8192, 32, 256
_WITNESSES = 1024, 128
_FOR_OPINION = 1 / 4  # of the allowance
_MOST_OPINIONS = 3

Estimate = Callable[[AnySource, Goal], tuple[Assessment, float]]  # a plain run, and its work


class Audit:
    """The audit of one run, through all of its restarts. `work` is what it has spent."""

    def __init__(self, goal: Goal, estimate: Estimate) -> None:
        self._goal, self._estimate, self.work = goal, estimate, 0.0
        self._steps: dict[str, float] = {}  # for each finding, the longest step that will do
        self._finer: dict[tuple[Hierarchy, int], Tally] = {}
        self._searched, self._opinions, self._run_work = False, 0, 0.0
        self.objection = ""

    def _allowance(self, source: AnySource) -> float:
        most = min(
            max(LEAST_ALLOWANCE, self._run_work / 4),
            source.hierarchy.limits.max_work - self._run_work,
        )
        return min(most, SHARE_OF_BUDGET * self._goal.budget) if self._goal.budget else most

    def _left(self, source: AnySource) -> float:
        return self._allowance(source) - self.work

    def requirements(self, hierarchy: Hierarchy) -> list[Requirement]:
        """The findings so far, as levels of this hierarchy."""
        if hierarchy.exact:
            return []
        return [
            Requirement(reason, next(n for n in range(999) if hierarchy.h(n) <= h * (1 + 1e-9)))
            for reason, h in self._steps.items()
        ]

    def search(self, source: AnySource, pilot: Sequence[Tally]) -> None:
        """Raises StartAgain if rare outcomes call for another way to sample."""
        if self._searched:
            return
        self._searched, goal = True, self._goal
        eps, rtol = (0.0, 0.0) if goal.budget else (goal.eps, goal.rtol)
        asked = Search(pilot, eps, rtol, self._left(source) / 3, source.backend)
        better, work = source.hierarchy.for_rare_events(asked)
        self.work += work
        if better:
            raise StartAgain(better)

    def finds_more(self, source: AnySource, state: Assessment, eps: float) -> bool:
        """Whether the run must go on to meet a new requirement. May raise StartAgain."""
        self._run_work, hierarchy = state.spent, source.hierarchy
        if hierarchy.audits_levels and (finer := self._finer_tallies(source, state.finest)):
            fall = hierarchy.refinement**-hierarchy.rates.beta
            level = unsettled_level(state, finer, eps, fall)
            reason = "the value still moves with finer steps"
            if not level:
                level = self._first_faithful(source, state.finest, state.finest + len(finer))
                reason = "the paths still change with finer steps, although the value does not"
            if level:
                self._steps[reason] = hierarchy.h(level)
                return True
        self._ask_again(source, state, eps)
        return False

    def _finer_tallies(self, source: AnySource, finest: int) -> list[Tally]:
        """Equal work on each finer level, for as long as that buys a fair number of samples."""
        hierarchy, share, tallies = source.hierarchy, _PER_LEVEL * self._allowance(source), []
        for level in range(finest + 1, finest + 16):
            if (hierarchy, level) not in self._finer:
                effort = source.effort(level)
                count = min(share / effort, _MOST_SAMPLES)
                if level <= finest + 2:
                    count = max(count, min(_DEEP_SAMPLES, self._left(source) / 6 / effort))
                enough = _FEWEST_SAMPLES if level <= finest + 2 else _DEEP_SAMPLES
                if count < enough or count * effort > self._left(source) / 3:
                    break
                chunk, asked = Chunk("audit", level, 0, int(count) // 32 * 32), source.asked
                (self._finer[hierarchy, level],) = source.draw([chunk])
                self.work, source.asked = self.work + source.asked - asked, asked
            tallies.append(self._finer[hierarchy, level])
        return tallies

    def _first_faithful(self, source: AnySource, finest: int, deepest: int) -> int:
        """The first level whose paths have the law of a much finer one's, or 0 if the run's do."""
        self.objection = ""
        affordable = self._left(source) / 6
        while deepest > finest + 1 and source.effort(deepest) * _WITNESSES[0] > affordable:
            deepest -= 1
        count = int(min(affordable / source.effort(deepest), _WITNESSES[0]))
        if count < _WITNESSES[1]:
            return 0

        def witnesses(level: int) -> Any:
            self.work += count * source.effort(level)
            return source.hierarchy.witnesses(Chunk("witness", level, 0, count), source.backend)

        if (right := witnesses(deepest)) is None:
            self.work -= count * source.effort(deepest)
            return 0
        for level in range(finest, deepest):
            if same_law(witnesses(level), right):
                return level if level > finest else 0
        # This stands unless the next round can afford to show that the paths have settled.
        self.objection = (
            "the paths still change with the finest steps that the audit could afford, although "
            "the value does not. Try scheme: second_order, or a smaller levels.h0."
        )
        return deepest

    def _ask_again(self, source: AnySource, state: Assessment, eps: float) -> None:
        """Raises StartAgain with the second opinion if it disagrees with the run."""
        budget = min(_FOR_OPINION * self._allowance(source), self._left(source) / 2)
        try:
            hierarchy = source.hierarchy
            if not (other := hierarchy.has_second_opinion and hierarchy.second_opinion()):
                return
            second = source.of(other)
            if work_of(second, pilot_counts(second)) > budget:
                return
            opinion, work = self._estimate(second, Goal(budget=budget, enough=eps / 4))
        except NumericalError:
            raise
        except MlmcError:  # such as a number that cannot move further
            return
        self.work += work
        gaps = np.abs(opinion.means.sum(axis=0) - state.means.sum(axis=0))
        noise = np.sqrt(opinion.sampling_variance + state.sampling_variance)
        excess = gaps - 4 * noise - 3 * opinion.bias - state.bias - eps
        if not (np.nan_to_num(excess, nan=-math.inf) > 0).any():
            return
        if (opinions := self._opinions + 1) > _MOST_OPINIONS:
            self.objection = (
                f"a second opinion at another bump differs by {gaps.max():.2g}, and smaller bumps "
                "do not settle that. The value may have no such derivative here."
            )
            return
        self._opinions = opinions
        raise StartAgain(hierarchy.overruled(other))
