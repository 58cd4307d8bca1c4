"""The main loop of a fit. Each round begins with fresh, audited estimates of the rows at a point.

1. Far from the minimum, the estimates are rough, and a `searched` surrogate gives the next point.
2. Near it, a `LocalModel` through the estimates gives a `Solution`, with an error for each number.
3. Those errors say how much more accurate the next round's estimates must be. Where the local model
   is the weaker part, it gets more samples, more levels or narrower differences.

A surrogate only ever gives changes from the estimates, so its own bias drops out. That is defect
correction: Stetter, Numerische Mathematik 29 (1978).
"""

from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import LimitError, MlmcError
from mlmc_cli.hierarchies.stated import AnyStated
from mlmc_cli.studies.base import SpecSource
from mlmc_cli.studies.estimate import run_to
from mlmc_cli.studies.fitting.aims import AIM, Aims, next_aims
from mlmc_cli.studies.fitting.endings import Endings
from mlmc_cli.studies.fitting.estimates import Estimate, Estimates, rough_tolerance
from mlmc_cli.studies.fitting.groups import Task
from mlmc_cli.studies.fitting.local_model import LocalModel, axes_for
from mlmc_cli.studies.fitting.numbers import Box, Numbers
from mlmc_cli.studies.fitting.quality import Quality
from mlmc_cli.studies.fitting.search import Residuals, leapt, searched
from mlmc_cli.studies.fitting.solution import CLEAR, Chosen, Doubts, Solution
from mlmc_cli.studies.fitting.surrogates import Surrogate
from mlmc_cli.studies.solving.slopes import NEAR_ZERO

_MOST_ROUNDS, _MOST_SEARCHES, _MOST_STEPS_BACK = 24, 8, 5
_SEARCH_REACH = 4.0  # times a number's scale, after which the method is chosen again
_LEAST_MOVE = 0.05  # of a scale
_LEAST_SCALE = 0.1  # of a number's typical change
# The error bars are as uncertain as the numbers' response to the rows. A plan can bear more.
_MOST_BLUR, _MOST_BLUR_FOR_A_PLAN = 0.3, 0.5
_MOST_FOR_BLUR, _MOST_REFINEMENTS = 3, 10
_MODEL_SHARE = 0.5  # of the tolerance
_SLACK = 1e3  # an early forecast may be this much too high, most of all with Sobol points
_LONG, _HOPELESS = 1e8, 1e12  # work: past the first, a forecast of the second ends the fit


class Fitted(NamedTuple):
    """How a fit has ended. Without a `solution`, nothing is known of the errors."""

    point: Array
    estimates: Estimates
    solution: Solution | None
    tolerances: Array
    work: float
    failure: str = ""
    unknown: Chosen | bool = False  # the numbers that have no error bar


class _Stop(Exception):
    """Ends a fit that has not converged. A leap along one number may yet get it going again."""

    def __init__(self, reason: str, unknown: Chosen | bool = True, may_leap: bool = False) -> None:
        self.reason, self.unknown, self.may_leap = reason, unknown, may_leap


class Rounds:
    """The state of one fit.

    A number's *scale* is a change over which the rows change a good deal, near the present point.
    Its *typical* change is its scale or its size at the start, and bounds its tolerance from below.
    """

    _scales: Array
    _limits: Box  # near the present point
    _slopes: Array  # of the weighted residuals, as they were last seen
    _rough_works: list[float]  # of each group's last rough estimate, which a surrogate starts from

    def __init__(self, source: SpecSource, task: Task, numbers: Numbers, rtol: float) -> None:
        self._source, self._task, self._numbers, self._rtol = source, task, numbers, rtol
        self._endings = Endings(task, numbers)
        self._round = self._searches = self._refinements = 0
        self._work, self._surrogates = 0.0, list[Surrogate]()
        self._aims: Aims | None = None  # None stands for rough estimates
        self._model: LocalModel | None = None
        self._solution: Solution | None = None
        self._quality = Quality()
        self._estimates = self._estimated(numbers.bounds.clip(numbers.start))
        point = self._estimates.point
        self._usual = np.maximum(numbers.scales(self._case, point), np.abs(point))
        self._typical = self._usual
        self._look_around()

    def fitted(self) -> Fitted:
        has_leapt = False
        while True:
            try:
                self._search()
                return self._ended(self._settled())
            except _Stop as stop:
                leap = self._leap() if stop.may_leap and not has_leapt else None
                if leap is None:
                    return self._ended(self._solution, stop.reason, stop.unknown)
            has_leapt, self._aims, self._quality = True, None, Quality()
            try:
                self._move_to(leap)
            except _Stop as stop:
                return self._ended(None, stop.reason, True)

    def _settled(self) -> Solution:
        """Goes on from near a minimum until every number is within its tolerance."""
        while True:
            solution = self._clear_solution()
            if reason := self._endings.pressed(solution, self._tolerances(solution.point)):
                raise _Stop(reason, may_leap=True)
            self._learn_typical_changes(solution)
            if self._advance(solution):
                return solution

    def _advance(self, solution: Solution) -> bool:
        """Does the next thing that the solution calls for. True if that is nothing.

        In turn, that is: to search again if the minimum is beyond the model, to tighten the
        estimates, to sharpen the model's slopes, to end, to move nearer, or to refine the model.
        """
        here, tolerances = self._estimates.point, self._tolerances(solution.point)
        errors = solution.from_estimates
        excess = float(np.max(errors / tolerances))
        if not np.isfinite(excess):
            raise _Stop(self._endings.unconverged(self._estimates))
        is_noise = (np.abs(solution.point - here) < CLEAR * errors + tolerances).all()
        if not solution.model.covers(solution.point) and not (is_noise and excess > 1):
            self._search()
        elif excess > 1 or (excess > AIM and (solution.rmse > tolerances).any()):
            if reason := self._endings.unconverged(self._estimates, if_lasting=True):
                raise _Stop(reason, unknown=False)
            self._aims = next_aims(solution, tolerances)
            self._refuse_if_hopeless(solution)
            self._move_to(solution.point if solution.model.covers(solution.point) else here)
        elif (solution.blur.total > _MOST_BLUR).any():
            self._refine(solution.blur, _MOST_BLUR)
        elif (solution.rmse <= tolerances).all():
            if reason := self._endings.unconverged(self._estimates):
                raise _Stop(reason, unknown=False)
            return True
        elif (np.abs(solution.point - here) > 2 * CLEAR * tolerances).any():
            self._move_to(solution.point)  # a shorter last step asks less of the model
        else:
            self._refine(Doubts(*(each / tolerances for each in solution.from_model)), _MODEL_SHARE)
        return False

    # Fresh estimates.

    def _estimated(self, point: Array) -> Estimates:
        self._round += 1
        task, parts = self._task, []
        data_size = np.sqrt(np.mean((task.weights * task.observed) ** 2)) / task.weights
        self._source.progress.begin(f"fit, round {self._round}")
        for number, group in enumerate(task.groups):
            spec = self._numbers.put(group.case.spec, point)
            source = self._source.of(group.case.restated(spec, fastest=True))
            if self._aims:
                tolerance, works = self._aims.tolerances[number], self._aims.works
                whole = sum(works) or 1.0
                source.progress.start_run(sum(works[:number]) / whole, works[number] / whole or 1.0)
            else:
                tolerance = rough_tolerance(source, group, data_size[group.rows])
            purpose = f"fit, round {self._round}, group {number}"
            parts.append(Estimate(group, run_to(source, tolerance, purpose), tolerance, purpose))
            self._work += parts[-1].work
        if not self._aims:
            self._rough_works = [part.run.assessment.spent for part in parts]
        return Estimates(point, parts)

    def _move_to(self, point: Array) -> None:
        """Where the model cannot be estimated, half of the way is tried."""
        most = self._source.hierarchy.ladder.limits.max_work
        if self._round >= _MOST_ROUNDS or self._spent > most:
            raise _Stop(self._endings.unsettled(self._estimates, self._spent > most))
        for attempt in range(_MOST_STEPS_BACK):
            try:
                self._estimates = self._estimated(point)
                return self._look_around()
            except MlmcError as error:
                if isinstance(error, LimitError) and self._aims:
                    raise _Stop(
                        self._endings.too_costly(self._solution, self._tolerances(point), error),
                        False,
                    ) from None
                if attempt == _MOST_STEPS_BACK - 1:
                    raise _Stop(self._endings.invalid(self._estimates, point, error)) from None
            point = (point + self._estimates.point) / 2

    @property
    def _case(self) -> AnyStated:
        return self._estimates.parts[0].run.hierarchy

    def _look_around(self) -> None:
        """Finds the numbers' scales and limits, unless the local model's still hold."""
        point = self._estimates.point
        if not self._model or not self._model.covers(point):
            own = self._numbers.scales(self._case, point)
            self._scales = np.maximum(own, _LEAST_SCALE * np.minimum(self._typical, self._usual))
            self._limits = self._numbers.limits(self._case, point, _SEARCH_REACH * self._scales)

    def _refuse_if_hopeless(self, solution: Solution) -> None:
        assert self._aims
        spec, forecast = self._source.hierarchy.spec, self._aims.final_work
        is_long = sum(part.work for part in self._estimates.parts) > _LONG
        is_ours = not self._source.hierarchy.ladder.is_opaque  # a sampler has its own unit of cost
        is_hopeless = forecast > _HOPELESS * (1 if is_long else _SLACK)
        if is_ours and is_hopeless and "max_work" not in spec.model_fields_set:
            cause = (
                f"That would take work of about {forecast:.0e} random numbers. To spend it, set "
                "max_work."
            )
            raise _Stop(
                self._endings.too_costly(solution, self._tolerances(solution.point), cause),
                unknown=False,
            )

    # The search.

    def _surrogate(self) -> Surrogate:
        effort = self._quality.effort(self._rough_works)
        surrogate = Surrogate(self._estimates, self._numbers, effort)
        self._work += sum(each.work for each in self._surrogates[:-2])
        self._surrogates = [*self._surrogates[-2:], surrogate]
        return surrogate

    def _residuals(self) -> Residuals:
        """Weighted ones, which are those of the estimates at their own point."""
        task, surrogate, here = self._task, self._surrogate(), self._estimates.point
        first = surrogate.values(here)
        estimated = self._estimates.joined("values")
        is_clear = np.abs(estimated) > 2 * np.abs(estimated - first)

        def residuals(point: Array) -> Array:
            values = first if np.array_equal(point, here) else surrogate.values(point)
            # The correction shrinks with a value, or it would swamp one that falls by decades.
            share = np.divide(values, first, out=np.ones(len(first)), where=is_clear)
            corrected = values + (estimated - first) * np.clip(share, 0, 1)
            return task.weights * (corrected - task.observed)

        return residuals

    def _search(self) -> None:
        """Moves to near a minimum, in as many legs as that takes."""
        while True:
            self._searches += 1
            if self._searches > _MOST_SEARCHES + len(self._numbers.keys):
                raise _Stop(self._endings.unsettled(self._estimates, False), may_leap=False)
            self._source.progress.begin(f"fit, search {self._searches}")
            here, scales = self._estimates.point, self._scales
            reach = _SEARCH_REACH * scales
            try:
                box = self._limits.around(here, reach)
                point, self._slopes = searched(self._residuals(), here, box, scales)
            except MlmcError as error:
                raise _Stop(self._endings.invalid(self._estimates, here, error)) from None
            moved = np.abs(point - here)
            if self._solution and not (moved > _LEAST_MOVE * scales).any():
                point = self._solution.point  # the surrogate is too rough to show the way
            if (moved > scales / 2).any():
                self._aims = None
            self._model = self._solution = None
            if moved.any() or not np.array_equal(point, here):
                self._move_to(point)
            if (moved < 0.99 * reach).all():
                return

    def _leap(self) -> Array | None:
        here, self._quality = self._estimates.point, self._quality._replace(boost=1.0)
        try:
            return leapt(self._residuals(), here, self._limits, self._scales)
        except MlmcError:
            return None

    # The local model.

    def _clear_solution(self) -> Solution:
        """One whose model shows the rows' slope in every direction."""
        for attempt in range(_MOST_FOR_BLUR + 1):
            self._solution = Solution(self._task, self._estimates, self._local_model())
            self._slopes = self._solution.jacobian
            if (unknown := self._solution.collinear()).any():
                break
            if not (unknown := self._solution.blur.total > _MOST_BLUR_FOR_A_PLAN).any():
                return self._solution
            if attempt < _MOST_FOR_BLUR:
                self._refine(self._solution.blur, _MOST_BLUR_FOR_A_PLAN)
        assert self._solution
        raise _Stop(self._endings.indistinct(self._solution, unknown), unknown, may_leap=True)

    def _local_model(self) -> LocalModel:
        point = self._estimates.point
        if self._model and self._model.covers(point, 0.75) and self._agrees(self._model):
            return self._model
        self._source.progress.begin("fit, slopes")
        for attempt in range(_MOST_STEPS_BACK):
            axes = axes_for(self._slopes, self._scales, point, self._limits, self._quality.stretch)
            try:
                self._model = LocalModel(self._surrogate(), point, axes, self._limits)
                return self._model
            except MlmcError as error:
                if attempt == _MOST_STEPS_BACK - 1:
                    raise _Stop(self._endings.invalid(self._estimates, point, error)) from None
            self._quality = self._quality.narrowed(3)
        raise AssertionError

    def _agrees(self, model: LocalModel) -> bool:
        """Whether the estimates are as the model foresaw. Finer levels may show something new."""
        terms, centre = model.terms(self._estimates.point), model.at_centre
        changes = model.coefficients.map(lambda each: each @ terms)
        rows = changes._replace(jackknife=changes.jackknife + centre.jackknife)
        errors = np.sqrt(rows.variance) + self._estimates.joined("rmse")
        errors += np.abs(centre.finer - centre.values) + np.abs(changes.cubic - changes.best)
        gaps = np.abs(centre.values + changes.best - self._estimates.joined("values"))
        return bool((gaps <= 2 * CLEAR * errors).all())

    def _refine(self, doubts: Doubts, allowed: float) -> None:
        """Has the next local model made better, where this one's errors are largest."""
        self._refinements += 1
        if self._refinements > _MOST_REFINEMENTS:
            raise _Stop(self._endings.rough(self._estimates))
        self._quality, self._model = self._quality.refined(doubts, allowed), None

    # The result.

    def _learn_typical_changes(self, solution: Solution) -> None:
        """A start that is far too large must not loosen the tolerance.

        So no change is typical that would move the rows by more than their size or their spread.
        """
        spreads, sizes = self._estimates.joined("spreads"), np.abs(solution.rows)
        both = np.where((spreads > 0) & (sizes > 0), np.minimum(spreads, sizes), spreads + sizes)
        is_centred = sizes < CLEAR * self._estimates.joined("rmse")
        size = np.linalg.norm(self._task.weights * np.where(is_centred, spreads, both))
        slopes = np.linalg.norm(solution.jacobian, axis=0)
        is_steep = (size > 0) & (slopes * self._usual > size)
        self._typical = np.where(is_steep, size / np.maximum(slopes, 1e-300), self._usual)

    def _tolerances(self, point: Array) -> Array:
        return self._rtol * np.maximum(np.abs(point), NEAR_ZERO * self._typical)

    @property
    def _spent(self) -> float:
        return self._work + sum(each.work for each in self._surrogates)

    def _ended(
        self, solution: Solution | None, failure: str = "", unknown: Chosen | bool = False
    ) -> Fitted:
        if solution and failure and not solution.model.covers(solution.point):
            solution = None
        estimates = solution.estimates if solution else self._estimates
        point = solution.point if solution else estimates.point
        tolerances = self._tolerances(point)
        unknown = unknown if solution else True
        return Fitted(point, estimates, solution, tolerances, self._spent, failure, unknown)
