"""The longest implicit step whose losses cannot matter to the payoff."""

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import sympy

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.symbolic import TIME, Expr, Extremum, Less, LessEqual, variables
from mlmc_cli.expressions.sets import margin
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis, level_below
from mlmc_cli.hierarchies.sde.analysis.damping.modes import Modes
from mlmc_cli.hierarchies.sde.analysis.damping.noise import Fluctuations
from mlmc_cli.hierarchies.sde.analysis.damping.start import Settling
from mlmc_cli.hierarchies.sde.analysis.outcome_size import outcome_sizes
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup

_SHARE_OF_EPS = 0.25
_MOST_STEPS = 1 << 15  # that a run is sent on to, without being asked
_FADED = 1e-6  # of a decay, after which it counts as over
_FEWEST_STEPS, _MOST_TO_SETTLE = 4, 64
# A step as long as a decay still cools the noise by a third, which hides its far tails. Where the
# payoff lives on that noise, the steps are this many times shorter.
_FOR_THE_TAILS = 4


class Damping:
    """The losses of one problem and scheme, for steps that halve from a quarter of the horizon."""

    def __init__(self, survey: Survey, scheme: Scheme) -> None:
        self._modes, self._problem = Modes(survey), survey.problem
        self.duration = self._modes.duration
        self._longest = self.duration / _FEWEST_STEPS
        decay = scheme.stiff_decay or 0.0
        fading = math.log(_FADED) / math.log(decay) if 0 < decay < 1 else 0
        self._ever_settles = decay < 1 and fading <= _MOST_TO_SETTLE
        self._first_steps = int(np.clip(math.ceil(fading), _FEWEST_STEPS, _MOST_TO_SETTLE))
        self._settling = Settling(self._modes, scheme, self._first_steps, self._longest)
        self._losses: dict[float, float] = {}

    def needed_step(self, eps: float) -> float:
        """The longest step whose losses stay well below `eps`."""
        step, loss = self._longest, 0.0
        while step * self._modes.fastest > 1:
            if step <= self._longest_judged:
                if self._loss(step) <= _SHARE_OF_EPS * eps:
                    break
                loss = max(loss, self._loss(step))
            step /= 2
        return step / _FOR_THE_TAILS if loss == math.inf else step

    @cached_property
    def _longest_judged(self) -> float:
        """Longer steps lose things that `_loss` does not look at. If it is 0, every step does."""
        modes = self._modes
        # A jump sets the fast modes off again, and the trapezoidal rule never lets them settle.
        if modes.sde.jumps or self._problem.time_jumps or not self._ever_settles:
            return 0.0
        walled = [modes.sde.state.index(x) for x in modes.sde.walls]
        rates = [
            self._first_steps / self.duration,
            *np.abs(modes.jacobians[:, walled, walled]).flat,
        ]
        # A step h damps an oscillation at the rate h·|λ|²/2, which must stay below its own.
        turning = modes.eigenvalues[np.abs(modes.eigenvalues.imag) > np.abs(modes.eigenvalues.real)]
        rates += list(np.abs(turning) ** 2 / np.maximum(np.abs(turning.real), 1 / self.duration))
        return (1 + 1e-9) / max(rates)

    def _loss(self, step: float) -> float:
        if step not in self._losses:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # for times with no path left
                self._losses[step] = self._bias_bound(step)
        return self._losses[step]

    def _bias_bound(self, step: float) -> float:
        """A generous guess at the bias: a share of the payoff's range.

        It is infinite if the lost noise outweighs what is left, since the survey then says nothing.
        """
        noise = Fluctuations(self._modes, step)
        pushes = noise.pushes()
        shares = [self._of_their_ranges(pushes)]
        shares += [noise.in_spreads(each) ** 2 for each in self._bent]
        shares += [noise.in_spreads(each) for each in self._monitored]
        if max(shares) >= 1 or noise.may_escape():
            return math.inf
        gaps, extremes = self._settling.missed(step, self._monitored)
        share = np.nan_to_num(np.max([*shares, self._of_their_ranges(gaps), *extremes]), nan=1)
        return min(float(share), 1.0) * self._payoff_range(noise.reach + pushes[:, None])

    def _of_their_ranges(self, changes: Array) -> float:
        """The largest change of a component on which the payoff depends, over its own range."""
        problem, sde = self._problem, self._modes.sde
        used = sde.upstream(problem.straight_payout, *problem.watched_on_the_way)
        shares = [0.0]
        for x, change, early in zip(sde.state, changes, self._settling.states, strict=True):
            values = np.append(self._modes.survey.seen(x), early[np.isfinite(early)])
            if x in used and change != 0:
                shares.append(change / (np.ptp(values) or np.abs(values).max() or change))
        return float(np.max(shares))

    def _payoff_range(self, reach: Array) -> float:
        """Over the survey's states, and those that long steps have lost."""
        modes = self._modes
        if self._problem.functional.thresholds:
            return 1.0
        early = self._settling.states.reshape(len(reach), -1)
        states = np.hstack([modes.states - reach, modes.states + reach, early])
        mean_stay = np.array([max(self.duration * modes.going.mean(), modes.survey.h)])
        wider = replace(modes.survey, times=mean_stay, states=states[:, None])
        return float(outcome_sizes(wider, 0.0).max()) * self._problem.discount

    def _of_the_state(self, expressions: Iterable[Expr]) -> list[Expr]:
        state = set(self._modes.sde.state)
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
        return self._of_the_state([*found, *self._modes.sde.noise_coefficients])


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
    return Damping(analysis.survey, scheme)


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
