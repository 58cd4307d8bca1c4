"""What an implicit step loses of the modes that are much faster than itself.

Such a step puts a fast mode at rest at once. That is right for a component which only follows
slower ones. But it loses the mode's own fluctuations, and all that happens while it first settles.
Every level loses them alike, so the corrections cannot show it. For a step h, this module bounds
the effect on the payoff from the linearised equation, along the survey's paths.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import sympy

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import TIME, Expr, Extremum, Less, LessEqual, evaluate, variables
from mlmc_cli.expressions.sets import margin
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis, level_below
from mlmc_cli.hierarchies.sde.analysis.outcome_size import outcome_sizes
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.schemes.implicit import Implicit
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP, stepper_of

_SHARE_OF_EPS = 0.25
_MOST_STEPS = 1 << 15  # that a run is sent on to, without being asked
_POINTS, _DRAWS = 48, 8  # of the survey; and of the lost fluctuations at each
_FILTER_ORDER = 4
_FADED = 1e-6  # of a decay, after which it counts as over
_FEWEST_STEPS, _MOST_TO_SETTLE = 4, 64
_PER_OCTAVE = 12  # steps that follow the start
_PEAK = 4.0  # standard deviations, which a fast fluctuation reaches within any slow time


class Damping:
    """The losses of one problem and scheme, for steps that halve from `longest` on."""

    def __init__(self, survey: Survey, scheme: Scheme, longest: float) -> None:
        self._survey, self._scheme, self._longest = survey, scheme, longest
        self._problem, self._sde = survey.problem, survey.problem.sde
        times, paths = np.nonzero(np.isfinite(survey.states).all(axis=0))
        count = max(_POINTS // (1 + len(self._sde.state) // 32) ** 2, 1)
        chosen = np.random.default_rng(0).permutation(len(times))[:count]
        self._start = np.array(list(self._sde.start.values()))[:, None]
        # With no path left to look at, the start must serve.
        self._times = survey.times[times[chosen]] if len(chosen) else np.zeros(1)
        self._states = (
            survey.states[:, times[chosen], paths[chosen]] if len(chosen) else self._start
        )
        self.duration = float(survey.times[-1])
        self._going = np.isfinite(survey.states[0]).mean(axis=1)  # the paths' share, by time
        self._losses: dict[float, float] = {}

    def needed_step(self, eps: float) -> float:
        """The longest step whose losses stay well below `eps`."""
        step = self._longest
        while step * self._fastest > 1 and (
            step > self._at_most or self._loss(step) > _SHARE_OF_EPS * eps
        ):
            step /= 2
        return step

    # The linearised equation.

    def _values(self, expression: Expr, states: Array, times: Array | None = None) -> Array:
        point = self._sde.point(list(states), self._times if times is None else times)
        return np.broadcast_to(evaluate(expression, point), states.shape[1:])

    def _jacobians_at(self, states: Array, times: Array) -> Array:
        sde = self._sde
        place = {x: n for n, x in enumerate(sde.state)}
        found = np.zeros((states.shape[1], len(place), len(place)))
        for x, row in sde.jacobian.items():
            for y, slope in row.items():
                found[:, place[x], place[y]] = self._values(slope, states, times)
        return np.nan_to_num(found, posinf=0, neginf=0)

    @cached_property
    def _jacobians(self) -> Array:
        return self._jacobians_at(self._states, self._times)

    @cached_property
    def _modes(self) -> Array:
        """The eigenvalues at each point, and last at the start."""
        at_start = self._jacobians_at(self._start, np.zeros(1))
        return np.linalg.eigvals(np.concatenate([self._jacobians, at_start]))

    @cached_property
    def _fastest(self) -> float:
        return float(np.abs(self._modes).max())

    @cached_property
    def _decaying(self) -> Array:
        """The Jacobians, shifted so that every mode decays within the horizon."""
        shifts = np.maximum(self._modes[:-1].real.max(axis=1), 0) + 1 / self.duration
        return self._jacobians - shifts[:, None, None] * np.eye(len(self._start))

    @cached_property
    def _settling_steps(self) -> float:
        decay = self._scheme.stiff_decay or 0.0
        if decay >= 1:
            return math.inf
        return max(math.log(_FADED) / math.log(decay) if decay else 0, _FEWEST_STEPS)

    @cached_property
    def _at_most(self) -> float:
        """The longest step for what the losses below do not cover. With 0, all is resolved."""
        sde = self._sde
        # A jump sets the fast modes off again, and the trapezoidal rule never lets them settle.
        if sde.jumps or self._problem.time_jumps or self._settling_steps > _MOST_TO_SETTLE:
            return 0.0
        walled = [sde.state.index(x) for x in sde.walls]
        rates = [1 / self._longest, *np.abs(self._jacobians[:, walled, walled]).ravel()]
        # A step h damps an oscillation at the rate h·|λ|²/2, which must stay below its own.
        turning = self._modes[np.abs(self._modes.imag) > np.abs(self._modes.real)]
        rates += list(np.abs(turning) ** 2 / np.maximum(np.abs(turning.real), 1 / self.duration))
        return 1 / max(rates)

    # The fluctuations.

    def _fluctuations(self, step: float) -> Array:
        """Draws of what the noise gives the modes that are faster than a step, by component.

        Their covariance C solves J·C + C·Jᵀ + F·Q·Fᵀ = 0, where Q is that of the noise, and
        F = (I − (I − h·J)⁻¹)⁴ passes the modes with h·|λ| ≫ 1 alone.
        """
        from scipy.linalg import solve_continuous_lyapunov

        sde, identity = self._sde, np.eye(len(self._start))
        loadings = np.zeros((len(self._times), len(identity), sde.noise.count))
        for number, row in enumerate(sde.rows.values()):
            for k, coefficient in row.items():
                loadings[:, number, k] = np.nan_to_num(self._values(coefficient, self._states))
        fast = identity - np.linalg.inv(identity - step * self._decaying)
        loadings = np.linalg.matrix_power(fast, _FILTER_ORDER) @ loadings
        normals = np.random.default_rng(0).standard_normal((len(identity), _DRAWS))
        normals /= np.sqrt((normals**2).mean(axis=1, keepdims=True))
        draws = []
        for jacobian, own in zip(self._decaying, loadings, strict=True):
            covariance = solve_continuous_lyapunov(jacobian, -own @ sde.noise.matrix @ own.T)
            variances, axes = np.linalg.eigh(covariance)
            draws.append(axes * np.sqrt(np.maximum(variances, 0)) @ normals)
        return np.transpose(draws, (1, 2, 0))

    def _in_spreads(self, expression: Expr, moves: Array) -> float:
        """How far the fluctuations move an expression, over the spread of the survey's paths."""
        still = self._values(expression, self._states)
        moved = self._values(expression, self._states[:, None] + moves)
        change = math.sqrt(np.nan_to_num(np.nanmean((moved - still) ** 2)))
        spreads = np.nan_to_num(np.nanstd(self._survey.values(expression), axis=1))
        spread = spreads @ self._going / (self._going.sum() or 1)
        return min(change / spread if spread else math.inf, 1.0) if change else 0.0

    def _pushes(self, moves: Array) -> Array:
        """How far each component drifts, because its drift is curved over the fluctuations."""
        gains = []
        for drift in self._sde.drifts.values():
            both = (self._values(drift, self._states[:, None] + side * moves) for side in (1, -1))
            gains.append(
                sum(both, 0 * moves[0]).mean(axis=0) / 2 - self._values(drift, self._states)
            )
        pushes = np.linalg.solve(self._decaying, np.nan_to_num(gains).T[..., None])[..., 0]
        return np.abs(pushes).mean(axis=0)

    # The start.

    def _without_noise(self, scheme: Scheme, steps: Iterable[float]) -> Array:
        """The states from the start on, by component and step."""
        sde = replace(self._sde, diffusion=[{}] * len(self._start), random_start=None)
        paths = stepper_of(Setup(replace(self._problem, sde=sde), scheme, 1, 2), 1)
        start, stage, time = paths.start(), Stage("step"), 0.0
        paths.advance(stage)
        legs = [Leg(start, dict(zip(paths.origin, sde.start.values(), strict=True)))]
        for step in steps:
            legs.append(Leg(stage, {STEP: step}, 1, time, step))
            time += step
        trace = NumpyRoute(Plan(legs, paths.fine[0])).trace(np.random.default_rng(0))
        return np.hstack([states for _, _, states in trace])

    @cached_property
    def _settling(self) -> tuple[Array, Array]:
        """The times and states of a path whose steps begin far below the fastest decay."""
        last = min(self._settling_steps, _MOST_TO_SETTLE) * self._longest
        count = math.ceil(_PER_OCTAVE * math.log2(max(100 * last * self._fastest, 2)))
        times = np.append(0, last * 2.0 ** (np.arange(-count, 1) / _PER_OCTAVE))
        return times, self._without_noise(Implicit(), np.diff(times))

    def _at_the_start(self, step: float) -> float:
        """How far the first few steps are from that path, as a share of the state's range."""
        count = math.ceil(self._settling_steps)
        if count * step > self.duration:
            return 1.0
        times, right = self._settling
        rough = self._without_noise(self._scheme, [step] * count)
        reached = np.array([np.interp(count * step, times, each) for each in right])
        shares = [self._of_their_ranges(np.abs(rough[:, -1] - reached))]
        for each in self._monitored:
            early = self._values(each, right, times)[times <= count * step * (1 + 1e-9)]
            seen = self._values(each, rough, np.linspace(0, count * step, count + 1))
            missed = max(abs(early.max() - seen.max()), abs(early.min() - seen.min()))
            shares.append(missed / (np.ptp([*early, *self._survey.seen(each)]) or 1))
        return float(np.nan_to_num(np.max(shares), nan=1))

    def _of_their_ranges(self, changes: Array) -> float:
        """The largest change of a component on which the payoff depends, over its own range."""
        problem = self._problem
        used = self._sde.upstream(problem.straight_payout, *problem.watched_on_the_way)
        shares = [0.0]
        for x, change, early in zip(self._sde.state, changes, self._settling[1], strict=True):
            values = np.append(self._survey.seen(x), early[np.isfinite(early)])
            if x in used and change != 0:
                shares.append(change / (np.ptp(values) or np.abs(values).max() or 1))
        return float(np.max(shares))

    # What the payoff sees.

    def _of_the_state(self, expressions: Iterable[Expr]) -> list[Expr]:
        state = set(self._sde.state)
        own = {each for each in expressions if set() < variables(each) - {TIME} <= state}
        return sorted(own, key=str)

    @cached_property
    def _monitored(self) -> list[Expr]:
        """The quantities whose extremes count, so that a fluctuation does in first order."""
        functional = self._problem.functional
        watches = functional.watching.watches if functional.watching else ()
        found = [watch.underlying for watch in watches if watch.statistic.kind != "average"]
        found += [margin(functional.stopping.domain)] if functional.stopping else []
        updates = functional.watching.each_step.values() if functional.watching else ()
        return self._of_the_state([*found, *(part for each in updates for part in _bends(each))])

    @cached_property
    def _bent(self) -> list[Expr]:
        """Those of which the payoff or the noise is a curved function, for the second order."""
        problem, functional = self._problem, self._problem.functional
        seen = [*problem.straight_payouts, *problem.watched_on_the_way]
        seen += [functional.stopping.terminal] if functional.stopping else []
        found = [part for each in seen for part in _bends(each)]
        found += problem.straight_payouts if functional.whole or functional.thresholds else []
        return self._of_the_state([*found, *self._sde.noise_coefficients])

    def _loss(self, step: float) -> float:
        """A generous guess at the bias of such steps: a share of the payoff's range."""
        if step not in self._losses:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # for times with no path left
                moves = self._fluctuations(step)
                shares = [self._at_the_start(step), self._of_their_ranges(self._pushes(moves))]
                shares += [self._in_spreads(each, moves) ** 2 for each in self._bent]
                shares += [self._in_spreads(each, moves) for each in self._monitored]
                self._losses[step] = min(max(shares), 1.0) * self._size(moves)
        return self._losses[step]

    def _size(self, moves: Array) -> float:
        """The payoff's range, over the survey's states and those that long steps have lost."""
        reach = _PEAK * np.abs(moves).mean(axis=1)
        states = np.hstack([self._states - reach, self._states + reach, self._settling[1]])
        if self._problem.functional.thresholds:
            return 1.0
        mean_stay = np.array([max(self.duration * self._going.mean(), self._survey.h)])
        wider = replace(self._survey, times=mean_stay, states=states[:, None])
        return float(outcome_sizes(wider, 0.0).max()) * self._problem.discount


def _bends(expression: Expr) -> Iterator[Expr]:
    """The arguments of all that is not linear in an expression."""
    for node in sympy.preorder_traversal(expression):
        if isinstance(node, Less | LessEqual | Extremum):
            yield from (other - node.args[0] for other in node.args[1:])
        elif node.is_Mul:
            factors = [each for each in node.args if variables(each) - {TIME}]
            yield from factors if len(factors) > 1 else ()
        elif not node.is_Add:
            yield from node.args


@lru_cache(maxsize=4)
def _damping_of(analysis: Analysis, scheme: Scheme) -> Damping:
    return Damping(analysis.survey, scheme, analysis.survey.times[-1] / _FEWEST_STEPS)


def resolved_modes(analysis: Analysis, setup: Setup, eps: float) -> Finding | None:
    """The steps must follow every fast mode that the payoff would miss."""
    problem = analysis.problem
    if not problem.sde.damped or eps == math.inf or problem.known_value is not None:
        return None
    damping = _damping_of(analysis, setup.scheme)
    if (step := damping.needed_step(eps)) >= setup.h(setup.base):
        return None
    reason = (
        f"implicit steps longer than {step:.2g} lose fast fluctuations or a fast start that the "
        "value may depend on"
    )
    if damping.duration / step <= _MOST_STEPS:
        return Finding(reason, level=level_below(setup, step))
    remedy = (
        "Set levels.h0 below that, choose a larger eps, or average the fast component out of the "
        "equation. If it is linear, the scheme exponential keeps its noise."
    )
    return Finding(reason, remedy, force=Force.FATAL)
