"""Strang's splitting of a step into flows along the drift and along the noise."""

from collections.abc import Callable, Sequence

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import TIME, Clipped, Expr, Stepwise, parts, variables
from mlmc_cli.methods.scheme import Accuracy, Dynamics, Scheme
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde

_MOST_COMPONENTS = 32
_MANY_REACTIONS = 8  # within the horizon

Field = Callable[[Sequence[Expr], Expr], list[Expr]]  # of the state, and the share of the flow done
Let = Callable[[Expr], Expr]


@register
class SecondOrder(Scheme):
    """Weak order 2 where the noise commutes. It adds no energy to an oscillation.

    A step follows Stratonovich's drift for h/2, then the field Σ b_k·ΔW_k for a time of 1, and then
    the drift for h/2 again. Each flow is one classical Runge–Kutta step. Use it for oscillators,
    chaos and long horizons. Ninomiya and Victoir, Applied Mathematical Finance 15 (2008), also
    order the noises at random, which this scheme does not, so other noise leaves it with weak order
    1.
    """

    name = "second_order"
    preference = 5
    shortcut = keeps_energy = True

    def objection(self, sde: Sde) -> str | None:
        jumps = (step for b in sde.noise_coefficients for step in parts(b, Stepwise))
        if any(variables(step) - {TIME} for step in jumps):
            return "The noise jumps with the state, so it has no flow. Use the scheme euler."
        if sde.roughness_known and sde.square_root:
            return "The flow of a square root fails at zero. Use the scheme exact_variance."
        return None

    def drawback(self, problem: Problem, dynamics: Dynamics) -> str | None:
        """Its steps take several times as long as Euler's, and pay where many are needed."""
        sde, functional = problem.sde, problem.functional
        if dynamics.roughness or sde.walls or sde.square_root:
            return "A wall or a rough coefficient would undo its order."
        if len(sde.state) > _MOST_COMPONENTS:
            return f"With over {_MOST_COMPONENTS} components its steps are too costly."
        if dynamics.oscillates:
            return None
        is_rough = any(each.has(Stepwise, Clipped) for each in sde.coefficients)
        if is_rough or any(sde.second_order) or sde.deterministic or sde.constant:
            return "Without an oscillation, it pays only for a smooth drift with additive noise."
        if functional.stopping or sde.jumps:
            return None
        is_long = dynamics.reaction_rate * problem.horizon > _MANY_REACTIONS
        if is_long and (functional.final_state_only or functional.times):
            return None
        return "It pays only over a long horizon, for a payoff on the state."

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.FIRST if sde.commutes else Accuracy.HALF

    def is_exact(self, sde: Sde) -> bool:
        return sde.constant

    def weak_order(self, sde: Sde) -> float:
        smooth = not any(each.has(Stepwise) for each in sde.coefficients)
        return 2.0 if sde.commutes and smooth and not sde.walls else 1.0

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        return _split(lambda value: value, sde, point, h, increments)

    def staged_step(
        self, stage: Stage, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        return _split(stage.let, sde, point, h, increments)


def _split(let: Let, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
    drifts = [a - term for a, term in zip(sde.drifts.values(), sde.ito_corrections, strict=True)]

    def drift_from(start: Expr) -> Field:
        def field(state: Sequence[Expr], share: Expr) -> list[Expr]:
            at = point | sde.point(state, start + share * h / 2)
            return [h / 2 * let(drift.xreplace(at)) for drift in drifts]

        return field

    def noise(state: Sequence[Expr], _: Expr) -> list[Expr]:
        at = point | sde.point(state, point[TIME] + h / 2)
        return [
            let(sympy.Add(*(b.xreplace(at) * increments[k] for k, b in row.items())))
            for row in sde.rows.values()
        ]

    state = _runge_kutta(let, drift_from(point[TIME]), [point[x] for x in sde.state])
    if any(sde.second_order):
        state = _runge_kutta(let, noise, state)
    else:  # the noise does not act on its own coefficients, so its flow is a straight line
        state = [let(x + move) for x, move in zip(state, noise(state, h), strict=True)]
    return _runge_kutta(let, drift_from(point[TIME] + h / 2), state)


def _runge_kutta(let: Let, field: Field, state: Sequence[Expr]) -> list[Expr]:
    """The state after following `field` for a time of 1."""
    slopes = [field(state, sympy.S.Zero)]
    for share in sympy.S.Half, sympy.S.Half, sympy.S.One:
        trial = [let(x + share * slope) for x, slope in zip(state, slopes[-1], strict=True)]
        slopes.append(field(trial, share))
    return [
        let(x + (a + 2 * b + 2 * c + d) / 6) for x, a, b, c, d in zip(state, *slopes, strict=True)
    ]
