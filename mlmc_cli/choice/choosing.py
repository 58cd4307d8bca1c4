"""What `auto` picks: the scheme, the estimator, the coarsest grid and the random numbers."""

import math
from dataclasses import replace

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.analysis.first_step import given_steps, needed_step, needed_steps
from mlmc_cli.choice.method import Method
from mlmc_cli.derivatives.stencil import FIRST_BUMP, Derivative
from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.base import BY_NAME_ONLY, Estimator
from mlmc_cli.paths.setup import Setup
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import Roughness
from mlmc_cli.schemes import Scheme
from mlmc_cli.statement.schema import Statement

_MOST_UNROLLED = 16_384  # components times refinement, in one kernel


def choose(
    analysis: Analysis, spec: Statement, derivative: Derivative | None, shortcuts: bool
) -> Method:
    """The best sound method that agrees with the spec.

    Without `shortcuts`, only the theory's rates decide, among the methods of the three papers.
    """
    problem, scheme, estimator = analysis.problem, spec.scheme, spec.estimator
    if scheme and (objection := scheme.objection(problem.sde)):
        raise SpecError(objection, "scheme")
    all_schemes = [kind() for kind in Scheme.registry.entries.values()]
    if shortcuts and not scheme and not estimator and problem.known_value is None:
        suited = [each for each in all_schemes if each.suits(problem)]
        scheme = min(suited, key=lambda each: each.preference, default=None)
    refinement = spec.levels.refinement or (4 if problem.functional.stopping else 2)
    if refinement * len(problem.sde.state) > _MOST_UNROLLED:
        message = f"Refinement times dimension is over the limit of {_MOST_UNROLLED:,}."
        raise SpecError(message, "levels.refinement")
    sound_schemes = [
        each for each in all_schemes if not each.shortcut and not each.objection(problem.sde)
    ]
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
    methods = [
        _on_first_grid(
            Method(Setup(problem, s, 1, refinement, follows_dates=True), e, analysis),
            spec.levels.h0,
        )
        for s, e in pairs
    ]
    if derivative:
        methods = [
            replace(
                m,
                estimator=m.estimator.for_derivative(m.setup),
                derivative=derivative,
                bump=spec.bump or FIRST_BUMP,
            )
            for m in methods
        ]
    roughness = analysis.roughness if shortcuts else problem.sde.roughness
    best = min(
        methods,
        key=lambda method: _rank(method, roughness),
    )

    return replace(best, sobol=_takes_sobol(best, spec.sampling, shortcuts))


def _takes_sobol(method: Method, sampling: str, shortcuts: bool) -> bool:
    problem = method.setup.problem
    if problem.known_value is not None or (
        problem.sde.deterministic and not problem.sde.random_start
    ):
        return False
    if problem.functional.stopping and sampling == "sobol":
        raise SpecError(
            "Sobol points need paths of one length, and these stop at a domain's edge. Use "
            "sampling: random.",
            "sampling",
        )
    suited = not problem.functional.stopping and method.estimator.built_in()
    return sampling == "sobol" or (sampling == "auto" and shortcuts and suited)


def _on_first_grid(method: Method, h0: float | None) -> Method:
    setup, analysis, problem = method.setup, method.analysis, method.setup.problem
    if problem.horizon == math.inf:
        return replace(
            method, setup=replace(setup, span=h0 or needed_step(problem, analysis.reaction_rate))
        )
    watching = setup.functional.watching
    if h0:
        steps = given_steps(h0, problem.horizon)
    elif method.is_exact_for(setup) and setup.scheme.shortcut:
        steps = 1
    else:
        rate = analysis.reaction_rate
        if not problem.functional.stopping and (
            not setup.scheme.has_brownian_path or not (watching and watching.watches)
        ):
            rate = setup.scheme.reaction_rate(problem.sde, rate)
        steps = max(needed_steps(problem, rate), method.estimator.fewest_steps)
    if watching:
        steps *= 2 ** math.ceil(math.log2(max(problem.horizon / steps / watching.longest_step, 1)))
    return replace(method, setup=replace(setup, first_steps=steps))


def _rank(method: Method, roughness: Roughness | None) -> tuple[float, ...]:
    rates, scheme = method.rates_with(roughness), method.setup.scheme
    preference = method.estimator.preference
    exact, by_differences = (
        method.is_exact_for(method.setup),
        bool(method.derivative and not method.pathwise),
    )
    if exact or method.setup.problem.sde.deterministic:
        return -exact, by_differences, preference, scheme.preference
    # Derivatives of rough noise help nothing; a plugin's rates are not ours to trust.
    unwanted = (
        bool(roughness and roughness.most_beta <= 1 and scheme.preference),
        preference == BY_NAME_ONLY,
    )
    power, logs = rates.complexity
    power += by_differences / 2  # the bump shrinks with the root of eps
    return 0, *unwanted, power, logs > 0, -rates.alpha, preference, scheme.preference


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
