"""The audit: a small, bounded work that looks for what a run's own samples cannot show.

It draws samples on finer levels than the run used, compares the law of the paths there, searches
for rare outcomes, and takes a second opinion where the hierarchy has one. What it finds becomes a
`Finding`, or a better hierarchy, and the run goes on. Its samples stay out of the value.
"""

from collections.abc import Sequence
from typing import Any

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.audit.evidence import same_law, unsettled_level
from mlmc_cli.driver.audit.opinion import Opinion, opinion_on
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Finding, Hierarchy, Search
from mlmc_cli.driver.moments import Tally
from mlmc_cli.driver.restarts.attempts import StartAgain
from mlmc_cli.driver.source import AnySource
from mlmc_cli.errors import SpecError

LEAST_ALLOWANCE = 3e7  # of work; a long run may spend a quarter of its own
SHARE_OF_BUDGET = 0.15
# For finer levels where no feature can hide: this work, or so many times the run's own.
_SHALLOW_ALLOWANCE, _TIMES_THE_RUN = 3e6, 2.0
_PER_LEVEL = 1 / 25  # of the allowance
_MOST_SAMPLES, _FEWEST_SAMPLES, _DEEP_SAMPLES = 8192, 32, 256
_WITNESSES = 1024, 128
_FOR_OPINION = 1 / 2  # of the allowance, for a second opinion on all of a run's levels
_MOST_FOR_OPINION = 4.0  # times the run's own work, for one on the first level alone
_BEFORE_A_CHEAPER = 1.0  # the same, where a cheaper opinion could follow
_MOST_OPINIONS = 3


class Audit:
    """The audit of one run, through all of its restarts. `work` is what it has spent."""

    def __init__(self, goal: Goal) -> None:
        self._goal, self.work = goal, 0.0
        self._steps: dict[str, float] = {}  # for each finding, the longest step that will do
        self._finer: dict[tuple[Hierarchy, int], Tally] = {}
        self._searched, self._opinions, self._run_work = False, 0, 0.0
        self.doubts: list[Finding] = []  # that no further samples of the run would lift

    def kept_back(self, hierarchy: Hierarchy) -> float:
        """The part of a budget that the run must leave to the audit."""
        has_checks = hierarchy.checks.finer_levels or hierarchy.checks.second_opinion()
        return max(SHARE_OF_BUDGET * self._goal.budget if has_checks else 0, self.work)

    def _allowance(self, source: AnySource) -> float:
        most = min(
            max(LEAST_ALLOWANCE, self._run_work / 4),
            source.hierarchy.ladder.limits.max_work - self._run_work,
        )
        return min(most, SHARE_OF_BUDGET * self._goal.budget) if self._goal.budget else most

    def _left(self, source: AnySource) -> float:
        return self._allowance(source) - self.work

    def _for_finer_levels(self, source: AnySource) -> float:
        if source.hierarchy.checks.may_hide_features:
            return self._allowance(source)
        return min(
            self._allowance(source), max(_SHALLOW_ALLOWANCE, _TIMES_THE_RUN * self._run_work)
        )

    def findings(self, hierarchy: Hierarchy) -> list[Finding]:
        """The findings so far, as levels of this hierarchy."""
        if hierarchy.ladder.exact:
            return []
        return [
            Finding(reason, level=next(n for n in range(999) if hierarchy.h(n) <= h * (1 + 1e-9)))
            for reason, h in self._steps.items()
        ]

    def search(self, source: AnySource, pilot: Sequence[Tally], thorough: bool) -> None:
        """Raises StartAgain if rare outcomes call for another way to sample."""
        if self._searched:
            return
        self._searched, goal = True, self._goal
        eps, rtol = (0.0, 0.0) if goal.budget else (goal.eps, goal.rtol)
        asked = Search(pilot, eps, rtol, self._left(source) / 3, source.backend, thorough)
        better, work = source.hierarchy.checks.for_rare_events(asked)
        self.work += work
        if better:
            raise StartAgain(better)

    def finds_more(
        self, source: AnySource, tallies: Sequence[Tally], state: Assessment, eps: float
    ) -> bool:
        """Whether the run must go on to meet a new finding. May raise StartAgain."""
        self._run_work, hierarchy = state.spent, source.hierarchy
        if hierarchy.checks.finer_levels and (finer := self._finer_tallies(source, state.finest)):
            fall = hierarchy.ladder.refinement**-hierarchy.rates.beta
            level = unsettled_level(state, finer, eps, fall)
            reason = "the value still moves with finer steps"
            if not level:
                level = self._first_faithful(source, state.finest, state.finest + len(finer))
                reason = "the paths still change with finer steps, although the value does not"
            if level:
                self._steps[reason] = hierarchy.h(level)
                return True
        self._ask_again(source, tallies, state, eps)
        return False

    def _finer_tallies(self, source: AnySource, finest: int) -> list[Tally]:
        """Equal work on each finer level, for as long as that buys a fair number of samples."""
        hierarchy, share, tallies = (
            source.hierarchy,
            _PER_LEVEL * self._for_finer_levels(source),
            [],
        )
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
        self.doubts = []
        affordable = min(self._left(source), self._for_finer_levels(source)) / 6
        while deepest > finest + 1 and source.effort(deepest) * _WITNESSES[0] > affordable:
            deepest -= 1
        count = int(min(affordable / source.effort(deepest), _WITNESSES[0]))
        if count < _WITNESSES[1]:
            return 0

        def witnesses(level: int) -> Any:
            self.work += count * source.effort(level)
            return source.hierarchy.checks.witnesses(
                Chunk("witness", level, 0, count), source.backend
            )

        if (right := witnesses(deepest)) is None:
            self.work -= count * source.effort(deepest)
            return 0
        for level in range(finest, deepest):
            if same_law(witnesses(level), right):
                return level if level > finest else 0
        # This stands unless the next round can afford to show that the paths have settled.
        reason = (
            "the paths still change with the finest steps that the audit could afford, although "
            "the value does not"
        )
        self.doubts = [Finding(reason, "Try scheme: second_order, or a smaller levels.h0.")]
        return deepest

    def _opinion(
        self,
        second: AnySource,
        tallies: Sequence[Tally],
        state: Assessment,
        eps: float,
        times: float = _MOST_FOR_OPINION,
    ) -> Opinion:
        """On the first level, it may take `times` the run's own work."""
        usual = most = self._left(second)
        if not self._goal.budget:
            usual = _FOR_OPINION * self._allowance(second)
            most = times * max(self._run_work, LEAST_ALLOWANCE)
            most = min(most, second.hierarchy.ladder.limits.max_work - self._run_work - self.work)
        asked = second.asked
        keen = not (self._opinions or self._goal.budget or second.hierarchy.checks.is_a_gap)
        try:
            return opinion_on(second, tallies, state, eps, usual, most, keen)
        except SpecError:  # a bump that the model does not allow
            return Opinion(0.0, decisive=False)
        finally:
            self.work += second.asked - asked

    def _ask_again(
        self, source: AnySource, tallies: Sequence[Tally], state: Assessment, eps: float
    ) -> None:
        """Raises StartAgain unless a second opinion confirms the run, or nothing better is left."""
        hierarchy = source.hierarchy
        if not eps or not (other := hierarchy.checks.second_opinion()):
            return
        times = _MOST_FOR_OPINION if other.checks.is_a_gap else _BEFORE_A_CHEAPER
        opinion = self._opinion(source.of(other), tallies, state, eps, times)
        if not (opinion.decisive or other.checks.is_a_gap or self._goal.budget):
            other = hierarchy.checks.second_opinion(cheap=True) or other
            opinion = self._opinion(source.of(other), tallies, state, eps)
        # A kink in the value, within the bump, gives a gap too. That one goes as the bump shrinks.
        while other.checks.is_a_gap and opinion.gap and not opinion.from_jumps:
            if not (closer := other.checks.second_opinion()):
                break
            other = closer
            opinion = self._opinion(source.of(other), tallies, state, eps)
        gap, decisive, _ = opinion
        if not gap and (decisive or self._goal.budget):
            return
        if not gap and not other.checks.is_a_gap:
            reason = "a second opinion at a smaller bump is too noisy to confirm the derivative"
            self.doubts = [Finding(reason, "Choose a larger eps.")]
        elif self._opinions >= _MOST_OPINIONS:
            reason = (
                f"a second opinion at another bump differs by {gap:.2g}, and smaller bumps do not "
                "settle that"
            )
            self.doubts = [Finding(reason, "The value may have no such derivative here.")]
        else:
            self._opinions += 1
            raise StartAgain(hierarchy.checks.overruled(other, tallies))
