"""What `auto` picks: the scheme, the estimator and the coarsest grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from mlmc_cli.choice.first_step import given_steps, needed_step, needed_steps
from mlmc_cli.choice.reading import Reading
from mlmc_cli.choice.statement import Statement
from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.base import BY_NAME_ONLY, Estimator
from mlmc_cli.paths.rates import Rates, jumps
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Known, Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Roughness
from mlmc_cli.schemes import Scheme

_MOST_UNROLLED = 16_384  # components times refinement, in one kernel


@dataclass(frozen=True, eq=False)
class Method:
    setup: Setup
    estimator: Estimator
    reading: Reading

    @cached_property
    def rates(self) -> Rates:
        return self.rates_with(self.reading.roughness)

    def rates_with(self, roughness: Roughness | None) -> Rates:
        rates = self.estimator.rates(self.setup)
        if not roughness:
            return rates
        beta = min(rates.beta, roughness.most_beta)
        if jumps(self.setup.problem.functional):
            beta = min(beta, roughness.most_beta_for_jumps * (2 if rates.log_work else 1))
        return replace(
            rates, alpha=min(rates.alpha, roughness.most_alpha), beta=beta, kurtosis=None
        )

    def from_level(self, level: int) -> "Method":
        """The same method, with that level's grid as its coarsest."""
        return replace(self, setup=replace(self.setup, first_steps=self.setup.steps(level)))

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


def choose(reading: Reading, spec: Statement, shortcuts: bool) -> Method:
    """The best sound method that agrees with the spec.

    Without `shortcuts`, only the theory's rates decide, among the methods of the three papers.
    """
    problem, scheme, estimator = reading.problem, spec.scheme, spec.estimator
    if scheme and (objection := scheme.objection(problem.sde)):
        raise SpecError(objection, "scheme")
    refinement = spec.levels.refinement or (4 if problem.functional.stopping else 2)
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
    steps, span = _first_grid(reading, spec.levels.h0)
    methods = [
        Method(
            Setup(
                problem,
                s,
                steps if spec.levels.h0 or span else max(steps, e.fewest_steps),
                refinement,
                span,
            ),
            e,
            reading,
        )
        for s, e in pairs
    ]
    roughness = reading.roughness if shortcuts else problem.sde.roughness
    return min(methods, key=lambda method: _rank(method, roughness))


def _first_grid(reading: Reading, h0: float | None) -> tuple[int, float]:
    """The steps on level 0, and the time that they cover if there is no horizon."""
    problem = reading.problem
    if problem.horizon == math.inf:
        return 1, h0 or needed_step(problem, reading.reaction_rate)
    return given_steps(h0, problem.horizon) if h0 else needed_steps(
        problem, reading.reaction_rate
    ), 0.0


def _rank(method: Method, roughness: Roughness | None) -> tuple[float, ...]:
    rates, scheme = method.rates_with(roughness), method.setup.scheme
    preference = method.estimator.preference
    if method.exact or method.setup.problem.sde.deterministic:
        return preference, scheme.preference
    # Derivatives of rough noise help nothing; a plugin's rates are not ours to trust.
    unwanted = (
        bool(roughness and roughness.most_beta <= 1 and scheme.preference),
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
