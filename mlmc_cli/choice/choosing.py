"""What `auto` picks: the scheme, the estimator, the coarsest grid and the random numbers."""

import math
from collections.abc import Callable
from dataclasses import replace

from mlmc_cli.analysis.analysis import Analysis
from mlmc_cli.analysis.first_step import given_steps, needed_step, needed_steps
from mlmc_cli.choice.method import Method
from mlmc_cli.derivatives.stencil import Derivative
from mlmc_cli.engine.symbolic import Clipped, Stepwise
from mlmc_cli.errors import SpecError
from mlmc_cli.estimators.base import BY_NAME_ONLY, Estimator
from mlmc_cli.estimators.events import Events
from mlmc_cli.estimators.plain import Plain
from mlmc_cli.paths.scheme import Accuracy
from mlmc_cli.paths.setup import Setup
from mlmc_cli.problems.payoffs.stationary import LATE
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.recasting import with_a_wall_at_zero, with_jumps_at_the_start
from mlmc_cli.problems.shapes.stopped import Stopped
from mlmc_cli.problems.traits import Roughness
from mlmc_cli.schemes import Scheme
from mlmc_cli.schemes.euler import Euler
from mlmc_cli.statement.schema import Statement

_MOST_FOR_FLOWS = 32  # components
_MANY_REACTIONS = 8  # within the horizon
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
    all_estimators = [
        kind()
        for kind in Estimator.registry.entries.values()
        if not any(field.is_required() for field in kind.model_fields.values())
    ]
    if problem.sde.jumps:  # an estimator of ours that knows no jumps gives way to one that does
        estimator = (
            Events()
            if estimator and estimator.built_in() and not estimator.takes_jumps
            else estimator
        )
    elif problem.functional.whole:
        estimator = _for_outcomes(problem, estimator)
        all_estimators = [each for each in all_estimators if each.pays_outcomes]
    if problem.functional.whole:  # the mean of a path and its twin is no outcome either
        scheme = Euler() if scheme and scheme.antithetic else scheme
        all_schemes = [each for each in all_schemes if not each.antithetic]
    free = not spec.estimator or spec.estimator.shortcut or bool(problem.sde.jumps)
    if shortcuts and not scheme and free and problem.known_value is None:
        scheme = _shortcut_scheme(analysis, all_schemes)
    sound_schemes = [
        each for each in all_schemes if not each.shortcut and not each.objection(problem.sde)
    ]
    schemes = [scheme] if scheme else sound_schemes
    estimators = [estimator] if estimator else all_estimators
    pairs = [(s, e) for e in estimators for s in schemes if not e.objection(problem, s)]
    if not pairs:
        raise _refusal(problem, schemes[0], estimators[0], sound_schemes, all_estimators)
    methods = [_on_first_grid(analysis, spec, *pair) for pair in pairs]
    if not estimator:
        wanted = [m for m in methods if m.estimator.shortcut and m.estimator.suits(m.setup)]
        usual = [m for m in methods if not m.estimator.shortcut]
        asked = spec.sampling == "sobol" or (
            shortcuts and not spec.scheme and not analysis.roughness
        )
        methods = wanted if wanted and asked else usual or methods
    if derivative:
        methods = [
            replace(
                m,
                estimator=m.estimator.for_derivative(m.setup),
                derivative=derivative,
                bump=spec.bump,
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
    fixed = method.estimator.has_fixed_plan(method.setup)
    if not fixed and sampling == "sobol":
        raise SpecError(
            "Sobol points need paths of one length, and these differ in length. Use "
            "sampling: random.",
            "sampling",
        )
    suited = fixed and method.estimator.built_in()
    return sampling == "sobol" or (sampling == "auto" and shortcuts and suited)


def recast_for(
    spec: Statement, analysis: Analysis, shortcuts: bool
) -> Callable[[Problem], Problem | None] | None:
    """What turns the problem into a cheaper one with the same value, if the spec allows that.

    An estimator that the spec names decides, so that a resolved spec gives the same samples again.
    """
    problem, named = analysis.problem, spec.estimator
    if with_jumps_at_the_start(problem) and (
        not named.takes_jumps if named else shortcuts or _needs_fixed_steps(spec)
    ):
        return with_jumps_at_the_start
    stops = (
        Stopped in named.handles if named else shortcuts and not spec.scheme and not spec.derivative
    )
    if stops and spec.sampling != "sobol" and with_a_wall_at_zero(problem) and analysis.roughness:
        return with_a_wall_at_zero
    return None


def _needs_fixed_steps(spec: Statement) -> bool:
    return spec.sampling == "sobol" or bool(spec.scheme and not spec.scheme.has_brownian_path)


def _for_outcomes(problem: Problem, named: Estimator | None) -> Estimator | None:
    """A statistic needs samples that are what a path pays. None leaves the choice to `auto`."""
    if named and not named.pays_outcomes and not named.built_in():
        raise SpecError(
            f"The {named.name} estimator may average its paths. Remove it.", "statistics"
        )
    watches = problem.functional.watching.watches if problem.functional.watching else ()
    if any(w.statistic.kind == "crossing" and not w.statistic.draw for w in watches):
        return Plain()  # a plugin's bridge gives a chance of crossing, and the grid a crossing
    if named and named.pays_outcomes:
        return named
    return Plain(boundary_shift=True) if problem.functional.stopping else None


def _shortcut_scheme(analysis: Analysis, schemes: list[Scheme]) -> Scheme | None:
    """An exact scheme if one suits, or else one of second order where that pays."""
    problem = analysis.problem
    suited = [each for each in schemes if each.suits(problem)]
    if not suited and _wants_second_order(analysis):
        suited = [each for each in schemes if each.keeps_energy and not each.objection(problem.sde)]
    return min(suited, key=lambda each: each.preference, default=None)


def _wants_second_order(analysis: Analysis) -> bool:
    """Its steps take several times as long as Euler's, and pay where many of those are needed."""
    problem, sde = analysis.problem, analysis.problem.sde
    if analysis.roughness or sde.walls or sde.square_root or len(sde.state) > _MOST_FOR_FLOWS:
        return False
    if analysis.oscillates:
        return True
    rough = any(each.has(Stepwise, Clipped) for each in sde.coefficients)
    if rough or any(sde.second_order) or sde.deterministic or sde.constant:
        return False
    if problem.functional.stopping or sde.jumps:
        return True
    long = analysis.reaction_rate * problem.horizon > _MANY_REACTIONS
    return long and (problem.functional.final_state_only or bool(problem.functional.times))


def _on_first_grid(
    analysis: Analysis, spec: Statement, scheme: Scheme, estimator: Estimator
) -> Method:
    problem, h0 = analysis.problem, spec.levels.h0
    refinement = spec.levels.refinement or estimator.refinement(problem)
    if refinement * len(problem.sde.state) > _MOST_UNROLLED:
        message = f"Refinement times dimension is over the limit of {_MOST_UNROLLED:,}."
        raise SpecError(message, "levels.refinement")
    setup = Setup(problem, scheme, 1, refinement, follows_dates=True)
    method = Method(setup, estimator, analysis)
    if problem.horizon == math.inf:
        rate = analysis.reaction_rate
        span = h0 or estimator.endless_step(needed_step(problem, rate), rate)
        return replace(method, setup=replace(setup, span=span))
    watching = setup.functional.watching
    if h0:
        steps = given_steps(h0, problem.horizon)
    elif method.is_exact_for(setup) and (setup.scheme.shortcut or problem.sde.jumps):
        steps = 1
    else:
        rate = analysis.reaction_rate
        if not problem.functional.stopping and (
            not setup.scheme.has_brownian_path or not (watching and watching.watches)
        ):
            rate = setup.scheme.reaction_rate(problem.sde, rate)
        steps = estimator.first_steps(problem, needed_steps(problem, rate))
        if spec.payoff.finds_its_horizon:  # early and late times must follow equally long steps
            steps = max(steps, 2 * LATE)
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
    # Jumps may cap the rates of all schemes alike. The closer paths still differ less.
    coarser = bool(method.setup.problem.sde.jumps) and method.setup.accuracy is not Accuracy.FIRST
    return 0, *unwanted, power, logs > 0, -rates.alpha, preference, coarser, scheme.preference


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
