"""Exact steps for geometric and linear components whose coefficients are curves in time."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import sympy

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import CLOCK
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Computed,
    Exp,
    Expr,
    Item,
    Parameter,
    Stepwise,
    Symbol,
    computed,
    gradient,
    parts,
    variables,
)
from mlmc_cli.engine.traced import derived
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.scheme import Accuracy, Dynamics, Scheme
from mlmc_cli.methods.schemes.gaussian_law import (
    GaussianLaw,
    LinearEquation,
    scaled_root,
    symmetric_root,
)
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Row, Sde, per_unit

_MOST_COMPONENTS = 32  # where the step is a dense matrix
_ON_DATES_ALONE = "The scheme curves knows the state at fixed times alone."


@register
class Curves(Scheme):
    """Exact for geometric and linear components whose coefficients depend on t alone.

    Such are prices on curves of rates and volatilities, and Hull and White's short rate.
    """

    name = "curves"
    preference = 4
    shortcut = integrates_curves = True

    def objection(self, sde: Sde) -> str | None:
        if sde.walls or sde.jumps or not (step := _step_of(sde)):
            return (
                "The scheme curves is only for geometric and linear equations with curves in t, "
                "and without walls or jumps. Remove scheme."
            )
        if step.is_dense and len(sde.state) > _MOST_COMPONENTS:
            return f"Its steps are costly for over {_MOST_COMPONENTS} components. Remove scheme."
        if not step.is_resolved:
            return "Its integrals do not settle, for a wild curve or a fast decay. Remove scheme."
        return None

    def payoff_objection(self, problem: Problem) -> str | None:
        watching = (problem.functional.by_dates or problem.functional).watching
        is_watched = problem.functional.stopping or (watching and watching.watches)
        return _ON_DATES_ALONE if is_watched else None

    def drawback(self, problem: Problem, dynamics: Dynamics) -> str | None:
        if problem.sde.deterministic:
            return "Without noise, levels measure an error that its integrals would leave unseen."
        return self.payoff_objection(problem)

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.FIRST

    def is_exact(self, sde: Sde) -> bool:
        return not self.objection(sde)

    def reaction_rate(self, sde: Sde, of_equation: float) -> float:
        return 0.0

    def further_normals(self, sde: Sde) -> int:
        step = _step_of(sde)
        return len(sde.state) if step and step.has_a_rest else 0

    def step(self, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        step = _step_of(sde)
        if not step or variables(point[TIME]) != {TIME}:
            raise SpecError(f"{_ON_DATES_ALONE} Remove scheme.", "scheme")
        return step.taken(point, h, increments)


@lru_cache(maxsize=32)
def _step_of(sde: Sde) -> "_Step | None":
    """None unless some coefficient is a curve, and every component is linear or geometric."""
    if not any(TIME in variables(each) for each in sde.coefficients) or sde.horizon == np.inf:
        return None
    linear = [x for x, row in sde.rows.items() if _are_curves(*row.values())]
    drifts, rows = dict(sde.drifts), dict(sde.rows)
    for x in set(sde.state) - set(linear):
        rows[x] = {k: per_unit(b, x) for k, b in rows[x].items()}
        drifts[x] = per_unit(drifts[x], x) - sde.noise.variance(rows[x]) / 2
    for x, drift in drifts.items():
        slopes = gradient(drift)
        curves = *rows[x].values(), *slopes.values(), *parts(drift, Stepwise)
        if not _are_curves(*curves) or not variables(drift) <= {TIME, *linear}:
            return None
    return _Step(sde, linear, drifts, rows)


def _are_curves(*expressions: Expr) -> bool:
    return all(variables(each) <= {TIME} for each in expressions)


class _Step:
    """`drifts` and `rows` are those of the `linear` components, and of the others' logarithms.

    A step adds factors times its inputs: 1, the linear components, and the increments. Python works
    the factors out for each step.
    """

    def __init__(
        self, sde: Sde, linear: list[Symbol], drifts: dict[Symbol, Expr], rows: dict[Symbol, Row]
    ) -> None:
        self._sde, self._linear, self._rows = sde, linear, list(rows.values())
        slopes = {
            (i, sde.state.index(y)): slope
            for i, drift in enumerate(drifts.values())
            for y, slope in gradient(drift).items()
        }
        loadings = {(i, k): b for i, row in enumerate(self._rows) for k, b in row.items()}
        self.is_dense = bool(slopes) or any(map(variables, loadings.values()))
        motions = sde.normals_per_step if self.is_dense else 0
        # If each component has a motion of its own, a mix of those has the step's whole law.
        has_its_own = [*loadings] == [(i, i) for i in range(motions)] and motions == len(rows)
        self.has_a_rest = bool(motions and (slopes or not has_its_own or sde.noise.can_cancel))
        origin = dict.fromkeys(linear, ZERO)
        self._equation = LinearEquation(
            slopes,
            [drift.xreplace(origin) for drift in drifts.values()],
            loadings if motions else {},
            {pair: sde.noise.correlation(*pair) for pair in np.ndindex(motions, motions)},
            motions,
        )
        found = set().union(*(parts(each, Parameter) for each in self._equation.entries))
        self._numbers = sorted(found, key=sympy.default_sort_key)
        self._law = lru_cache(maxsize=8)(self._new_law)

    def _new_law(self, *numbers: float) -> GaussianLaw:
        values = dict(zip(self._numbers, numbers, strict=True))
        return GaussianLaw(self._equation, self._sde.horizon, values)

    @property
    def is_resolved(self) -> bool:
        def resolved(*numbers: float) -> bool:
            return self._law(*numbers).panels.resolved

        return bool(derived("curves resolved", resolved, *(each.value for each in self._numbers)))

    @cached_property
    def _factors(self) -> type[Computed]:
        return computed("Curves", lru_cache(maxsize=4096)(self._work_out))

    def _work_out(self, time: float, h: float, *numbers: float) -> Array:
        law = self._law(*numbers)
        flow, forced, driven, rest = law.of_step(time, h)
        if self.has_a_rest:
            driven = np.hstack([driven, scaled_root(rest / h)])
        elif self._equation.motions:
            whole = driven @ law.correlations @ driven.T + rest / h
            driven = scaled_root(whole) @ np.linalg.inv(symmetric_root(law.correlations))
        return np.column_stack([forced, flow, driven]).ravel()

    def taken(self, point: Point, h: Expr, increments: Sequence[Expr]) -> list[Expr]:
        sde, is_coupled = self._sde, bool(self._equation.slopes)
        starts = [point[x] if x in self._linear else ZERO for x in sde.state]
        inputs = [ONE, *starts * is_coupled, *(increments if self.is_dense else ())]
        factors = self._factors(point[TIME].xreplace({TIME: CLOCK}), h, *self._numbers)
        moved = []
        for i, x in enumerate(sde.state):
            terms = [Item(factors, i * len(inputs) + j) * each for j, each in enumerate(inputs)]
            terms += [] if is_coupled else [starts[i]]
            terms += [] if self.is_dense else [b * increments[k] for k, b in self._rows[i].items()]
            total = sympy.Add(*terms)
            moved.append(total if x in self._linear else point[x] * Exp(total))
        return moved
