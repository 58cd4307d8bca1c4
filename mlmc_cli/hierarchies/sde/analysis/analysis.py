"""What a problem's expressions say about the theory's assumptions. Each part is read when asked."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import sympy
from numpy.typing import NDArray

from mlmc_cli.driver.hierarchy import Finding
from mlmc_cli.engine.symbolic import ZERO, Cell, Expr, gradient, variables
from mlmc_cli.hierarchies.sde.analysis.faithful_step import (
    crossing_step,
    faithful_step,
    watched_gaps,
)
from mlmc_cli.hierarchies.sde.analysis.first_step import needed_step
from mlmc_cli.hierarchies.sde.analysis.outcome_size import outcome_sizes, prize_size
from mlmc_cli.hierarchies.sde.analysis.roughness import (
    may_be_rough,
    read_roughness,
    refuse_negative_rates,
    root_warnings,
)
from mlmc_cli.hierarchies.sde.analysis.steepness import scanned_smoothness, spike_height
from mlmc_cli.hierarchies.sde.analysis.survey import Survey, range_warnings, survey_of
from mlmc_cli.hierarchies.sde.analysis.tails import RARE_OUTCOMES, Tail, heavy_tail
from mlmc_cli.hierarchies.sde.analysis.time_scales import TimeScale, shortest_time_scale
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.reactions import activity, network_of
from mlmc_cli.problems.sde import Roughness
from mlmc_cli.problems.shapes import Smoothness

_MOST_FOR_EIGENVALUES = 32  # components
_FAST = 64  # decays within the horizon
_STIFF = 4096  # the same, from where a warning names the implicit scheme
_USUAL = 90  # percentile of the paths' reaction rates; the rest are tamed, or refined away


# A survey takes megabytes, and a sweep has thousands of problems.
_recent_survey = lru_cache(maxsize=2)(survey_of)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The findings about one problem. Most come from a survey of a few hundred rough paths."""

    problem: Problem

    @cached_property
    def _first_step(self) -> float:
        return needed_step(self.problem, self.problem.sde.stiffness)

    @property
    def survey(self) -> Survey:
        return _recent_survey(self.problem, self._first_step)

    @cached_property
    def _may_be_rough(self) -> bool:
        return self.problem.known_value is None and may_be_rough(self.problem.sde)

    @cached_property
    def roughness(self) -> Roughness | None:
        declared = self.problem.sde.roughness
        return declared or (read_roughness(self.survey) if self._may_be_rough else None)

    def check(self) -> None:
        """Raises a SpecError for what the paths show to be wrong with the model."""
        sde = self.problem.sde
        if moving := [jump for jump in sde.jumps if sde.moves(jump.rate)]:
            refuse_negative_rates(self.survey, moving)

    @cached_property
    def warnings(self) -> list[str]:
        roots = root_warnings(self.survey) if self._may_be_rough else []
        tabled = any(written.expression.has(Cell) for written in self.problem.formulas.values())
        return roots + range_warnings(self.survey) if tabled else roots

    @cached_property
    def time_scale(self) -> TimeScale | None:
        if self.problem.known_value is not None:
            return None
        return shortest_time_scale(self.problem, self._first_step)

    @cached_property
    def faithful_step(self) -> float:
        if (
            self.problem.known_value is not None
            or not self.problem.sde.normals_per_step
            or self.problem.sde.jumps
        ):
            return math.inf
        return faithful_step(self.survey, self._first_step)

    @cached_property
    def crossing_step(self) -> float:
        return (
            crossing_step(self.survey)
            if watched_gaps(self.problem) and not self.problem.sde.jumps
            else math.inf
        )

    @cached_property
    def smoothness(self) -> Smoothness:
        """Of the expressions as numbers, whatever functions they are written with."""
        return scanned_smoothness(self.survey)

    @cached_property
    def spike(self) -> float:
        """The height of a narrow spike in a payoff that the user wrote, with its discount."""
        functional = self.problem.functional
        if functional.stopping or np.isfinite(functional.bounds).any():
            return 0.0
        return spike_height(self.survey) * self.problem.discount

    @cached_property
    def tail(self) -> Tail | None:
        return heavy_tail(self.problem)

    @cached_property
    def jump_counts(self) -> NDArray[np.float64]:
        """About how many jumps of each kind a path has, or 0 for a kind without a rate."""
        sde, horizon = self.problem.sde, self.problem.horizon
        if horizon < math.inf and network_of(sde):
            return activity(sde, horizon).events

        def count(rate: Expr) -> float:
            if horizon < math.inf and not variables(rate):
                return sde.at_start(rate) * horizon
            survey = self.survey
            duration = horizon if horizon < math.inf else survey.times[-1]
            return float(np.nan_to_num(survey.values(rate)).mean() * duration)

        return np.array([0.0 if jump.rate is None else count(jump.rate) for jump in sde.jumps])

    @cached_property
    def plainly_stable(self) -> bool:
        sde = self.problem.sde
        is_plain = (sde.roughness_known or sde.decoupled_and_linear) and not sde.damped
        return is_plain or self.problem.known_value is not None

    @cached_property
    def outcome_sizes(self) -> NDArray[np.float64]:
        """For each output, the size of an outcome that the samples may miss, with its discount."""
        if math.isnan(stated := self.problem.functional.jump):
            return self.ranges
        return np.full(
            len(self.problem.functional.output_names), abs(stated) * self.problem.discount
        )

    @cached_property
    def prizes(self) -> NDArray[np.float64]:
        """The outcome sizes, as far as a path could really be paid them."""
        if not self.problem.functional.stopping:
            return self.outcome_sizes
        return np.minimum(self.outcome_sizes, prize_size(self.survey, self._first_step))

    @cached_property
    def ranges(self) -> NDArray[np.float64]:
        """For each output, its range over the paths' region and a little beyond, discounted."""
        functional = self.problem.functional
        sizes = (
            np.ones(1)
            if functional.thresholds and not functional.stopping
            else outcome_sizes(self.survey, self._first_step)
        )
        return sizes.repeat(len(functional.output_names) // len(sizes)) * self.problem.discount

    @property
    def _few_paths(self) -> Survey:
        survey = self.survey
        return replace(survey, times=survey.times[::4], states=survey.states[:, ::4, :32])

    @cached_property
    def _eigenvalues(self) -> NDArray[np.complex128]:
        """Those of the drift's Jacobian, by time and path."""
        sde, few = self.problem.sde, self._few_paths
        matrices = np.zeros((*few.states.shape[1:], len(sde.state), len(sde.state)))
        for i, row in enumerate(sde.jacobian.values()):
            for x, slope in row.items():
                matrices[..., i, sde.state.index(x)] = few.values(slope)
        return np.linalg.eigvals(np.where(np.isfinite(matrices), matrices, 0)).astype(complex)

    @cached_property
    def rate_at_start(self) -> float:
        """That of the drift's fastest mode, which may be a turn that no component shows alone."""
        sde = self.problem.sde
        if len(sde.state) > _MOST_FOR_EIGENVALUES:
            return sde.stiffness
        rows = sde.jacobian.values()
        slopes = np.array([[sde.at_start(row.get(x, ZERO)) for x in sde.state] for row in rows])
        return float(np.abs(np.linalg.eigvals(np.where(np.isfinite(slopes), slopes, 0))).max())

    @cached_property
    def stiff_advice(self) -> str:
        """A remedy, if a component decays so fast that explicit steps must be very many."""
        sde, horizon = self.problem.sde, self.problem.horizon
        pulls = {
            name: -sde.at_start(sde.jacobian[x].get(x, ZERO))
            for name, x in zip(sde.start, sde.state, strict=True)
        }
        name = max(pulls, key=lambda each: np.nan_to_num(pulls[each], posinf=0))
        if sde.damped or not _STIFF <= pulls[name] * horizon < math.inf:
            return ""
        return (
            f"The equation is stiff: {name} decays within a time of {1 / pulls[name]:.2g}, and "
            "explicit steps must be as short. If it only follows slower components, write scheme: "
            "implicit."
        )

    @cached_property
    def oscillates(self) -> bool:
        """Whether the drift turns the state so far that Euler's steps would pump it up."""
        sde = self.problem.sde
        if self.plainly_stable or not 1 < len(sde.state) <= _MOST_FOR_EIGENVALUES:
            return False
        turning = np.abs(self._eigenvalues.imag).max(axis=-1)
        speed = np.percentile(turning[turning > 0], _USUAL) if turning.any() else 0.0
        return bool(speed * min(self.problem.horizon, self.survey.times[-1]) > 2 * math.pi)

    @cached_property
    def reaction_rate(self) -> float:
        """The fastest rate at which the state usually reacts to itself, along the paths."""
        sde = self.problem.sde
        if self.plainly_stable or len(sde.state) > _MOST_FOR_EIGENVALUES:
            return sde.stiffness
        survey, few = self.survey, self._few_paths
        modes = self._eigenvalues
        if sde.damped:  # its steps pass over what decays fast
            is_fast = -modes.real > np.maximum(np.abs(modes.imag), _FAST / survey.times[-1])
            modes = np.where(is_fast, 0, modes)
        rates = np.abs(modes).max(axis=-1)
        if not self.roughness:  # a root's slope says nothing of the step that it needs
            for x, loadings in sde.rows.items():
                slopes = [gradient(b).get(x, ZERO) for b in loadings.values()]
                rates = np.fmax(rates, few.values(sympy.Add(*(slope**2 for slope in slopes))))
        # A coefficient that is singular at one time, as a bridge's is, should not set the step.
        usual = np.percentile(np.percentile(rates, _USUAL, axis=1), _USUAL)
        return max(sde.stiffness, float(min(usual, 8 / survey.h)))


_HITS = 32  # samples that should meet a pulse which is shorter than their level's step


def level_below(setup: Setup, step: float) -> int:
    """The first level whose coarse path, too, takes steps no longer than `step`."""
    finer = math.ceil(math.log(setup.h(setup.base) / step, setup.refinement) - 1e-9)
    return setup.base + max(finer, 0) + 1


def resolved_time(analysis: Analysis, setup: Setup) -> Finding | None:
    """The steps must follow everything that varies in time."""
    is_integrated = setup.scheme.integrates_curves and not setup.problem.watched_on_the_way
    if is_integrated or not (scale := analysis.time_scale):
        return None
    level, samples = level_below(setup, scale.step), []
    if setup.problem.time_jumps and setup.problem.switches_on_grid is None:
        # Each step reads such a jump at one random time.
        samples = [_HITS * setup.refinement ** max(level - 2 - n, 0) for n in range(level + 1)]
    reason = f"{scale.cause} changes within a time of about {scale.step:.2g}"
    return Finding(reason, level=level, samples=samples)


def faithful_steps(analysis: Analysis, setup: Setup) -> Finding | None:
    """The error of the steps must be smaller than the spread that the noise gives the paths."""
    scheme, step = setup.scheme, analysis.crossing_step
    if (
        scheme.has_brownian_path
        and not scheme.keeps_energy
        and not scheme.is_exact(setup.problem.sde)
    ):
        step = min(step, analysis.faithful_step)
    if step >= setup.h0:
        return None
    reason = "coarser steps move the paths by more than the noise does"
    return Finding(reason, level=level_below(setup, step))


def seen_tail(analysis: Analysis, eps: float) -> Finding | None:
    """Some samples must reach the rare outcomes that carry more than `eps` of the mean."""
    if eps == math.inf or not (tail := analysis.tail):
        return None
    reason = RARE_OUTCOMES
    if tail.spread > 1:
        reason += f" (check sigma: the logarithm's spread is {tail.spread:.3g})"
    return Finding(reason, samples=[tail.samples_needed(eps)])
