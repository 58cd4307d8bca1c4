"""What `auto` picks: the scheme, the estimator and the coarsest grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.base import BY_NAME_ONLY, Estimator
from mlmc_cli.paths.boundary import crossing_time
from mlmc_cli.paths.rates import Rates
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Known, Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.schemes import Scheme

_MOST_UNROLLED = 16_384  # components times refinement, in one kernel


@dataclass(frozen=True, eq=False)
class Method:
    setup: Setup
    estimator: Estimator

    @cached_property
    def rates(self) -> Rates:
        rates = self.estimator.rates(self.setup)
        if roughness := self.setup.problem.sde.roughness:
            # Measured on CIR and Heston: α is near 1, and lower for payoffs that look at zero.
            alpha, beta = min(rates.alpha, 0.75), min(rates.beta, roughness.most_beta)
            return replace(rates, alpha=alpha, beta=beta, kurtosis=None)
        return rates

    @property
    def exact(self) -> bool:
        """Whether level 0 has no bias."""
        problem = self.setup.problem
        terminal = problem.functional.final_state_only
        return problem.known_value is not None or (terminal and problem.sde.constant)

    def simulation(self, level: int) -> Simulation:
        value = self.setup.problem.known_value
        if value is not None:
            return Known(0.0 if level else value, value)
        return self.estimator.simulation(self.setup, level)


def choose(
    problem: Problem,
    scheme: Scheme | None,
    estimator: Estimator | None,
    h0: float | None,
    refinement: int | None,
) -> Method:
    """The best sound method that agrees with what is given."""
    if scheme and (objection := scheme.objection(problem.sde)):
        raise SpecError(objection, "scheme")
    refinement = refinement or (4 if problem.functional.stopping else 2)
    if refinement * len(problem.sde.state) > _MOST_UNROLLED:
        message = f"Refinement times dimension is over the limit of {_MOST_UNROLLED:,}."
        raise SpecError(message, "levels.refinement")
    all_schemes = [kind() for kind in Scheme.registry.entries.values()]
    sound_schemes = [each for each in all_schemes if not each.objection(problem.sde)]
    all_estimators = [
        kind()
        for kind in Estimator.registry.entries.values()
        if not any(field.is_required() for field in kind.model_fields.values())
    ]
    schemes, estimators = (
        [scheme] if scheme else sound_schemes,
        [estimator] if estimator else all_estimators,
    )
    pairs = [(s, e) for e in estimators for s in schemes if not e.objection(problem, s)]
    if not pairs:
        raise _refusal(problem, schemes[0], estimators[0], sound_schemes, all_estimators)
    given_steps = None if h0 is None else _steps_of(h0, problem.horizon)
    needed = given_steps or _needed_steps(problem)
    methods = [
        Method(Setup(problem, s, given_steps or max(needed, e.fewest_steps), refinement), e)
        for s, e in pairs
    ]
    return min(methods, key=_rank)


def _rank(method: Method) -> tuple[float, ...]:
    rates, scheme = method.rates, method.setup.scheme
    preference = method.estimator.preference
    if method.exact or method.setup.problem.sde.deterministic:
        return preference, scheme.preference
    # Derivatives of rough coefficients help nothing; a plugin's rates are not ours to trust.
    unwanted = (
        bool(method.setup.problem.sde.roughness and scheme.preference),
        preference == BY_NAME_ONLY,
    )
    power, logs = rates.complexity
    return *unwanted, power, logs > 0, -rates.alpha, preference, scheme.preference


def _refusal(
    problem: Problem,
    scheme: Scheme,
    estimator: Estimator,
    schemes: list[Scheme],
    estimators: list[Estimator],
) -> SpecError:
    reason = estimator.objection(problem, scheme)
    others = [each.name for each in estimators if not each.objection(problem, scheme)]
    if others:
        return SpecError(f"{reason} Use the estimator {' or '.join(others)}.", "estimator")
    sound = [s.name for s in schemes if any(not e.objection(problem, s) for e in estimators)]
    fitting = next(each for each in estimators if each.serves(problem))
    reason = fitting.objection(problem, scheme)
    return SpecError(f"{reason} Use the scheme {' or '.join(sound)}.", "scheme")


def _steps_of(h0: float, horizon: float) -> int:
    ratio = min(horizon / h0, 1e60)
    steps = max(round(ratio), 1)
    if abs(ratio - steps) > 1e-9 * steps:
        raise SpecError(
            f"{h0:g} does not divide the horizon {horizon:g}. The nearest value that does is "
            f"{horizon / steps:.12g}, which you can write as {horizon:.15g}/{steps}.",
            "levels.h0",
        )
    return steps


def _needed_steps(problem: Problem) -> int:
    """Enough for explicit steps to be stable, and for a path to feel its domain."""
    reactions = min(problem.horizon * problem.sde.stiffness, 1e60)
    stable = 2 ** math.ceil(math.log2(max(reactions, 1)) - 1e-9)
    if not problem.functional.stopping or problem.known_value is not None:
        return stable
    crossing = crossing_time(problem.sde, problem.functional.stopping.domain, problem.horizon)
    return math.ceil(10 * max(problem.horizon / crossing, reactions / 2, 1) - 1e-6)
