"""A stochastic differential equation, and what follows from its expressions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Absolute,
    Clipped,
    Expr,
    Extremum,
    Lookup,
    Maximum,
    Minimum,
    OrZero,
    Parameter,
    Shared,
    Stepwise,
    Symbol,
    evaluate,
    gradient,
    gradient_with_time,
    jumps_in_time,
    number_of,
    parameter,
    parts,
    slopes_of,
    variables,
)
from mlmc_cli.expressions.bounds import vanishes_at_zero
from mlmc_cli.expressions.scope import Written
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.shapes import Smoothness


class Roughness(NamedTuple):
    """For coefficients that are too rough for the usual rates."""

    most_beta: float
    warning: str = ""
    most_alpha: float = 0.75  # measured on CIR and Heston, with payoffs that look at zero
    most_beta_for_jumps: float = math.inf


class SquareRoot(NamedTuple):
    """dv = kappa (theta − v) dt + xi √v dW, perhaps as the variance of a price."""

    variance: Symbol
    kappa: float
    theta: float
    xi: float
    price: Symbol | None = None
    mu: float = 0.0
    rho: float = 0.0
    logarithmic: bool = False  # the component `price` is the price's logarithm
    curve: Expr = ZERO  # a function of t that the price's drift has besides `mu`


class Jump(NamedTuple):
    """New values for some components, with one trigger: a `rate`, some `times`, or `when`."""

    updates: Mapping[Symbol, Expr]  # in the state before the jump, and in the draws below
    rate: Expr | None = None
    times: Sequence[float] = ()
    when: Expr | None = None
    normals: Sequence[Symbol] = ()
    uniforms: Sequence[Symbol] = ()
    key: str = "sde.jump_rate"  # of its trigger in the spec

    @property
    def trigger(self) -> Expr:
        """The rate or the condition, or 0 for a jump at fixed times."""
        return next((each for each in (self.rate, self.when) if each is not None), ZERO)


class LognormalJumps(NamedTuple):
    """Jumps at a constant rate that add a normal number to a price's logarithm."""

    price: Symbol
    rate: float
    mean: float
    sd: float


class RandomStart(NamedTuple):
    """A start that is drawn for each path, as expressions of normals and uniforms."""

    values: Mapping[Symbol, Expr]  # of the components that are random, in the draws below
    normals: Sequence[Symbol]
    uniforms: Sequence[Symbol]
    # This is V, as an expression of the uniforms, if the only normal Z enters as a price's factor
    # exp(√V·Z). A stepper may then add V to the variance of the price's own noise, and not draw Z.
    log_variance: Expr | None = None


MOST_DIMENSIONS = 1000
_MANY = 4  # components

Row: TypeAlias = Mapping[int, Expr]  # Brownian motion's number -> its coefficient
Point: TypeAlias = dict[Expr, Expr]  # a substitution for the state and the time


def state_symbols(count: int) -> list[Symbol]:
    """The symbols in which a model writes its coefficients."""
    return list(map(_state_symbol, range(count)))


@cache
def _state_symbol(number: int) -> Symbol:
    return sympy.Symbol(f"state{number:04}")


@dataclass(frozen=True, eq=False, kw_only=True)
class Sde:
    """dx_i = drift_i dt + Σ_k diffusion_i[k] dW_k, in `state_symbols` and `TIME`."""

    start: Mapping[str, float]  # by the names that expressions use
    drift: Sequence[Expr]
    diffusion: Sequence[Row]
    noise: Noise
    parameters: Mapping[str, float] = field(default_factory=dict)
    ends: Mapping[str, str] = field(default_factory=dict)  # of its arrays, for further expressions
    observed: Mapping[Symbol, Expr] = field(default_factory=dict)  # what a payoff sees instead
    underlying: str | None = None
    roughness: Roughness | None = None
    roughness_known: bool = False  # if not, it is read from the coefficients
    square_root: SquareRoot | None = None
    formulas: Mapping[str, Written] = field(default_factory=dict)
    random_start: RandomStart | None = None  # `start` then has a typical value
    walls: Mapping[Symbol, tuple[float, float]] = field(default_factory=dict)

    horizon: float = math.inf  # up to which its curves in time are read
    tamed: bool = True
    damped: bool = False  # whether its scheme is stable at any step, so that no decay limits that
    jumps: Sequence[Jump] = ()
    lognormal_jumps: LognormalJumps | None = (
        None  # the first of `jumps`, if it commutes with the flow
    )

    @cached_property
    def state(self) -> list[Symbol]:
        return state_symbols(len(self.start))

    @cached_property
    def rows(self) -> dict[Symbol, Row]:
        """The non-zero diffusion coefficients of each component."""
        rows = [{k: sympy.S(b) for k, b in row.items() if b != 0} for row in self.diffusion]
        return dict(zip(self.state, rows, strict=True))

    @cached_property
    def drifts(self) -> dict[Symbol, Expr]:
        return dict(zip(self.state, map(sympy.S, self.drift), strict=True))

    def point(self, state: Sequence[Expr], time: Expr) -> Point:
        return {**dict(zip(self.state, state, strict=True)), TIME: time}

    @cached_property
    def _origin(self) -> dict[Symbol, Any]:
        return self.point(list(self.start.values()), 0.0)

    @cached_property
    def _origin_with_sums(self) -> dict[Symbol, Any]:
        sums = set().union(*(parts(each, Shared) for each in self.coefficients))
        return self._origin | {each: number_of(each, self._origin) for each in sums}

    def at_start(self, expression: Expr) -> float:
        return number_of(expression, self._origin_with_sums)

    @cached_property
    def variances_at_start(self) -> list[float]:
        """Of each component, per unit of time."""
        return [self.at_start(self.noise.variance(row)) for row in self.rows.values()]

    @cached_property
    def begins_at_start(self) -> bool:
        """Whether every path begins at `start`: it is not drawn, and no jump moves it at time 0."""
        at_once = (
            0 in jump.times or (jump.when is not None and self.at_start(jump.when) > 0)
            for jump in self.jumps
        )
        return not self.random_start and not any(at_once)

    @cached_property
    def typical_beginning(self) -> "Sde":
        """The equation from where the jumps at time 0 usually leave a path."""
        start = dict(zip(self.state, self.start.values(), strict=True))
        for jump in self.jumps:
            if 0 in jump.times or (jump.when is not None and self.at_start(jump.when) > 0):
                point = start | {TIME: 0.0} | dict.fromkeys(jump.normals, 0.0)
                point |= dict.fromkeys(jump.uniforms, 0.5)
                start |= {x: float(evaluate(new, point)) for x, new in jump.updates.items()}
        return replace(self, start=dict(zip(self.start, start.values(), strict=True)))

    @cached_property
    def has_noisy_threshold(self) -> bool:
        """Whether the noise can carry a path to the condition of a jump."""
        conditions = (jump.when for jump in self.jumps if jump.when is not None)
        return any(self.rows.get(x) for each in conditions for x in variables(each))

    @cached_property
    def ranges(self) -> dict[Symbol, tuple[float, float]]:
        """The components that provably keep to an interval, with its ends."""
        positive = {self.square_root.variance: (0.0, np.inf)} if self.square_root else {}
        return positive | dict(self.walls)

    @property
    def deterministic(self) -> bool:
        return not any(self.rows.values()) and not self.jumps

    @property
    def normals_per_step(self) -> int:
        return self.noise.count if any(self.rows.values()) else 0

    @cached_property
    def noise_coefficients(self) -> list[Expr]:
        return [coefficient for row in self.rows.values() for coefficient in row.values()]

    @cached_property
    def coefficients(self) -> list[Expr]:
        return [*self.drifts.values(), *self.noise_coefficients]

    @cached_property
    def jacobian(self) -> dict[Symbol, Mapping[Symbol, Expr]]:
        """Of the drift, without its zeros."""
        return {x: slopes_of(drift) for x, drift in self.drifts.items()}

    @cached_property
    def nonlinear_pulls(self) -> dict[Symbol, Expr]:
        """For each component whose drift is not linear in it, minus that drift's slope."""
        slopes = {x: row[x] for x, row in self.jacobian.items() if x in row and self.tamed}
        return {x: -_finite(slope) for x, slope in slopes.items() if x in slopes_of(slope)}

    def within_walls(self, x: Symbol, value: Expr) -> Expr:
        """Where a jump to `value` leaves the component: a wall stops it."""
        low, high = self.walls.get(x, (-np.inf, np.inf))
        value = Maximum(value, parameter(f"low_wall_{x}", low)) if low > -np.inf else value
        return Minimum(value, parameter(f"high_wall_{x}", high)) if high < np.inf else value

    def rests_at_zero(self, x: Symbol) -> bool:
        """Whether the component has neither drift nor noise at zero, at any time."""
        return all(vanishes_at_zero(each, x) for each in (self.drifts[x], *self.rows[x].values()))

    @cached_property
    def absorbed(self) -> set[Symbol]:
        """The components under a root that the equation holds at zero once they reach it."""
        found = set()
        for (x, row), start in zip(self.rows.items(), self.start.values(), strict=True):
            rooted = any(root.has(x) for b in row.values() for root in parts(b, Clipped))
            begins_above = start > 0 and not self.random_start
            if rooted and begins_above and self.drifts[x].has(x) and self.rests_at_zero(x):
                found.add(x)
        return found

    @cached_property
    def repelled(self) -> set[Symbol]:
        """The components that a drift like 1/x keeps above zero, where a step may not."""
        found = set()
        for (x, drift), start in zip(self.drifts.items(), self.start.values(), strict=True):
            poles = [term for term in sympy.Add.make_args(drift) if _divides_by(term, x)]
            # A push that can be switched off says nothing of later times or other states.
            switches = (s for term in poles for s in parts(term, Stepwise, Lookup, Extremum))
            lasting = all(variables(switch) <= {x} for switch in switches)
            drawn = self.random_start and x in self.random_start.values
            if poles and lasting and start > 0 and not drawn:
                near, nearer = (
                    evaluate(x * drift, self._origin | {x: np.float64(share * start)})
                    for share in (1e-20, 1e-30)
                )
                if 0 < near < 2 * nearer:
                    found.add(x)
        return found

    @cached_property
    def smoothness(self) -> Smoothness:
        """Of a path, as a function of the equation's numbers."""
        clipped = any(parts(each, Clipped) for each in self.coefficients)
        if self.walls or self.nonlinear_pulls or clipped:
            return Smoothness.KINKED
        return Smoothness.of(*self.coefficients)

    @cached_property
    def half_order(self) -> bool:
        """Whether a wall, or noise that jumps in time, undoes what a better scheme gains."""
        return bool(self.walls or jumps_in_time(*self.noise_coefficients))

    @cached_property
    def decoupled_and_linear(self) -> bool:
        """Whether the start shows all there is to know of the steps' stability."""
        slopes = [*self.jacobian.items()]
        slopes += [(x, slopes_of(b)) for x, row in self.rows.items() for b in row.values()]
        return all(own.keys() <= {x} and not any(map(variables, own.values())) for x, own in slopes)

    @cached_property
    def lognormal(self) -> dict[Symbol, tuple[Expr, Row]]:
        """The components whose coefficients are constant multiples of them, with those factors."""
        found: dict[Symbol, tuple[Expr, Row]] = {}
        for x, row in self.rows.items():
            growth, loadings = (
                per_unit(self.drifts[x], x),
                {k: per_unit(b, x) for k, b in row.items()},
            )
            if (
                row
                and x not in self.walls
                and not any(map(variables, [growth, *loadings.values()]))
            ):
                found[x] = growth, loadings
        return found

    @cached_property
    def constant(self) -> bool:
        """With constant coefficients, a step of any length is exact."""
        return not self.walls and not any(map(variables, self.coefficients))

    def loadings(self, expression: Expr) -> Row:
        """The coefficient of each Brownian motion in d(expression), by Itô's formula."""
        terms: dict[int, list[Expr]] = {}
        for component, slope in gradient(expression).items():
            for k, coefficient in self.rows.get(component, {}).items():
                terms.setdefault(k, []).append(slope * coefficient)
        sums = {k: sympy.Add(*terms[k]) for k in sorted(terms)}
        return {k: _finite(total) for k, total in sums.items() if total != 0}

    def variance_of(self, expression: Expr) -> Expr:
        """Per unit of time. An outer function is taken out first, and not copied to each term."""
        moving = [part for part in expression.args if variables(part) - {TIME}]
        if len(moving) != 1 or len(variables(moving[0])) < _MANY:
            return self.noise.variance(self.loadings(expression))
        inner = sympy.Symbol("inner")
        outer = expression.func(*(inner if part is moving[0] else part for part in expression.args))
        slope = gradient(outer).get(inner, ZERO).xreplace({inner: moving[0]})
        return _finite(slope**2) * self.variance_of(moving[0])

    @cached_property
    def second_order(self) -> list[dict[tuple[int, int], Expr]]:
        """For each component, the coefficient of the iterated integral of dW_j and then dW_k."""
        return [
            {(j, k): term for k, b in row.items() for j, term in self.loadings(b).items()}
            for row in self.rows.values()
        ]

    @cached_property
    def ito_corrections(self) -> list[Expr]:
        """For each component, Itô's drift minus Stratonovich's."""
        return [
            sympy.Add(*(term * self.noise.correlation(*pair) / 2 for pair, term in terms.items()))
            for terms in self.second_order
        ]

    def moves(self, expression: Expr | None) -> bool:
        """Whether an expression changes between two jumps."""
        moving = {TIME, *(x for x in self.state if self.rows[x] or self.drifts[x] != 0)}
        return expression is not None and bool(variables(expression) & moving)

    @cached_property
    def inputs(self) -> dict[Symbol, set[Symbol]]:
        """For each component, the variables that its coefficients and its jumps read."""
        found = {
            x: set().union(*map(variables, [self.drifts[x], *row.values()]))
            for x, row in self.rows.items()
        }
        for jump in self.jumps:
            for x, update in jump.updates.items():
                found[x] |= variables(update) | variables(jump.trigger)
        return found

    def upstream(self, *expressions: Expr) -> set[Symbol]:
        """The components on whose past the expressions depend, however indirectly."""
        found: set[Symbol] = set()
        reached = set().union(*map(variables, expressions))
        while new := (reached & self.inputs.keys()) - found:
            found |= new
            reached = set().union(*(self.inputs[x] for x in new))
        return found

    def velocity(self, expression: Expr) -> Expr:
        """The rate of change of an expression on which no noise acts directly."""
        slopes = gradient_with_time(expression)
        moved = (slope * self.drifts.get(x, sympy.S.One) for x, slope in slopes.items())
        return _finite(sympy.Add(*moved))

    @cached_property
    def commutes(self) -> bool:
        return all(
            self._equal(term, terms.get((k, j), ZERO))
            for terms in self.second_order
            for (j, k), term in terms.items()
        )

    def _equal(self, left: Expr, right: Expr) -> bool:
        if left == right:
            return True
        here, there = (evaluate(side, self.scattered) for side in (left, right))
        # One point at which they differ settles it, long before SymPy would.
        roots = [evaluate(root, self.scattered) > 0 for root in (left - right).atoms(Clipped)]
        here, there = (np.where(np.all(roots, axis=0), side, 0) for side in (here, there))
        if not np.allclose(here, there, rtol=1e-9, atol=0, equal_nan=True):
            return False
        gap = (left - right).replace(OrZero, lambda inner: inner)
        if not gap.has(Extremum, Absolute) and all(n.args[0] == 0 for n in parts(gap, Stepwise)):
            return True  # analytic on either side of zero, so equal everywhere
        exact = {p: sympy.Rational(f"{p.value:.13g}") for p in parts(gap, Parameter)}
        return sympy.count_ops(gap) < 300 and sympy.simplify(gap.xreplace(exact)) == 0

    @cached_property
    def scattered(self) -> dict[Symbol, Any]:
        """Points around the start, on both sides of zero. They can refute an identity, and prove
        one only between analytic functions."""
        moves = np.random.default_rng(0).uniform(0.1, 0.9, (len(self._origin), 32))
        moves[:-1, 16:] = 4 * moves[:-1, 16:] - 2.5
        pairs = zip(self._origin.items(), moves, strict=True)
        return {symbol: value + (1 + abs(value)) * move for (symbol, value), move in pairs}

    @cached_property
    def stiffness(self) -> float:
        """The fastest rate at which a component reacts to itself, at the start."""
        rates = [0.0]
        for component, row in self.rows.items():
            pull = self.at_start(self.jacobian[component].get(component, ZERO))
            slopes = [self.at_start(gradient(b).get(component, ZERO)) for b in row.values()]
            rates += [pull if self.damped else abs(pull), sum(slope * slope for slope in slopes)]
            if component in self.walls:  # a step across both walls is folded into uniform noise
                width = self.walls[component][1] - self.walls[component][0]
                rates.append(4 * self.at_start(self.noise.variance(row)) / width**2)
                rates.append(2 * abs(self.at_start(self.drifts[component])) / width)
        return max(rate for rate in rates if np.isfinite(rate))


def per_unit(coefficient: Expr, component: Symbol) -> Expr:
    """The coefficient over the component, cancelled term by term."""
    if coefficient.is_Add:
        return sympy.Add(*(per_unit(term, component) for term in coefficient.args))
    if coefficient.is_Mul and component in coefficient.args:
        return sympy.Mul(*(factor for factor in coefficient.args if factor != component))
    return coefficient / component


def _divides_by(term: Expr, x: Symbol) -> bool:
    return any(power.base.has(x) and not power.exp.is_positive for power in parts(term, sympy.Pow))


def _finite(derivative: Expr) -> Expr:
    """A derivative such as that of sqrt(x) is infinite at single points, which count as 0."""
    poles = (p for p in parts(derivative, sympy.Pow) if not (p.exp.is_Rational and p.exp > 0))
    return OrZero(derivative) if any(variables(pole.base) for pole in poles) else derivative
