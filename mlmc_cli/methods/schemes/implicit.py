"""The drift-implicit θ-method, for stiff equations.

The step from x to y solves y = x + h·((1 − θ)·a(x, t) + θ·a(y, t + h)) + b(x, t)·ΔW.

Components that depend on each other form a block, and the blocks are solved in turn. A kernel has
no loop within a step, so Newton's method takes a fixed number of iterations. A step that has not
converged by then gives NaN, which no run passes over.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated

import sympy
from sympy.utilities.iterables import strongly_connected_components

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Absolute,
    Expr,
    Guard,
    Less,
    LessEqual,
    Log,
    Minimum,
    OrZero,
    Select,
    Sign,
    Stepwise,
    Symbol,
    parameter,
    parts,
    variables,
)
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.scheme import Accuracy, Scheme
from mlmc_cli.problems.fields import Number, Whole, within
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Point, Sde

Let = Callable[[Expr], Expr]
Vector = dict[Symbol, Expr]
Matrix = dict[Symbol, Vector]  # by row and column, without its zeros

_ITERATIONS = 10
_MOST_OPERATIONS = 60_000  # in one step: more take minutes to compile
# The last correction, as a share of the state. What it leaves is of the order of its square.
_TOLERANCE = parameter("newton_tolerance", 1e-7)
_TO_A_POLE = parameter("to_a_pole", 0.9)  # of the way, for an iteration that would cross one


@register
class Implicit(Scheme):
    """The drift-implicit θ-method, for stiff equations. Strong order 1/2, and 1 for additive noise.

    Its steps may be far longer than the time in which a fast component decays.
    """

    name = "implicit"
    by_name_only = True
    theta: Annotated[Number, within(0, 1)] = 1.0
    """The share of the drift that is taken at the step's end. 1/2 is the trapezoidal rule."""
    iterations: Annotated[Whole, within(2, 100)] | None = None
    """Of Newton's method, in each step. By default 10, and a linear drift takes one."""

    @property
    def stiff_decay(self) -> float | None:
        return (1 - self.theta) / self.theta if 2 * self.theta >= 1 else None

    @property
    def on_failure(self) -> str:
        return (
            "Newton's method may have failed in an implicit step. Raise scheme.iterations, or "
            "lower levels.h0."
        )

    def accuracy(self, sde: Sde) -> Accuracy:
        return Accuracy.HALF if any(sde.second_order) else Accuracy.FIRST

    def staged_step(
        self, stage: Stage, sde: Sde, point: Point, h: Expr, increments: Sequence[Expr]
    ) -> list[Expr]:
        before = len(stage.definitions)

        def let(value: Expr) -> Expr:
            if len(stage.definitions) > before + _MOST_OPERATIONS:
                raise SpecError(
                    "So many components depend on each other that an implicit step is over the "
                    "limit. Lower scheme.iterations, or use fewer components.",
                    "scheme",
                )
            return stage.let(value)

        known = {}
        for x, row in sde.rows.items():
            noise = (b.xreplace(point) * increments[k] for k, b in row.items())
            explicit = parameter("explicit", 1 - self.theta) * h * sde.drifts[x].xreplace(point)
            known[x] = let(sympy.Add(point[x], explicit, *noise))
        # Across a jump of the drift there may be no solution, so jumps are read at the start.
        steps = {node for drift in sde.drifts.values() for node in parts(drift, Stepwise)}
        end = point | {node: let(node.xreplace(point)) for node in sorted(steps, key=str)}
        end[TIME] = point[TIME] + h
        weight = let(parameter("implicit", self.theta) * h)
        for block in _blocks(sde):
            equations = _Equations(let, sde, block, known, weight)
            end |= equations.solved(end, self.iterations or _ITERATIONS)
        return [end[x] for x in sde.state]


@lru_cache(maxsize=16)
def _blocks(sde: Sde) -> list[list[Symbol]]:
    """Each block depends on itself and on those before it."""
    edges = [(x, y) for x, row in sde.jacobian.items() for y in sorted(row, key=str)]
    return [sorted(block, key=str) for block in strongly_connected_components((sde.state, edges))]


class _Equations:
    """y − weight·a(y) = known, for the components of one block."""

    def __init__(
        self, let: Let, sde: Sde, block: list[Symbol], known: Mapping[Symbol, Expr], weight: Expr
    ) -> None:
        self._let, self._block, self._known, self._weight = let, block, known, weight
        self._drifts, own = {x: sde.drifts[x] for x in block}, set(block)
        self._slopes = {x: {y: s for y, s in sde.jacobian[x].items() if y in own} for x in block}
        slopes = (slope for row in self._slopes.values() for slope in row.values())
        self._is_linear = not any(variables(slope) & own for slope in slopes)
        nodes = {n for drift in self._drifts.values() for n in parts(drift, sympy.Pow, Log)}
        poles = {n.args[0] for n in nodes if isinstance(n, Log) or not n.exp.is_positive}
        self._poles = sorted((pole for pole in poles if variables(pole) & own), key=str)

    def solved(self, start: Point, iterations: int) -> Vector:
        """`start` has the first guess, and the final values of the earlier blocks."""
        let, guess = self._let, {x: start[x] for x in self._block}
        if not any(self._slopes.values()):
            return {x: let(guess[x] - r) for x, r in self._residuals(start).items()}
        best: tuple[Expr, Expr] | None = None
        for _ in range(0 if self._is_linear else iterations - 1):
            residuals = self._residuals(start | guess)
            following = self._iterated(start | guess, residuals)[0]
            following = self._short_of_poles(start, guess, following)
            if len(guess) == 1:
                following, best = self._safeguarded(guess, following, residuals, best)
            guess = following
        last, is_sound = self._iterated(start | guess, self._residuals(start | guess))
        if not self._is_linear:
            change = sympy.Add(*(Absolute(last[x] - guess[x]) for x in guess))
            size = sympy.Add(*(Absolute(last[x]) + Absolute(self._known[x]) for x in guess))
            is_sound *= LessEqual(change, _TOLERANCE * size)
        witness = let(1 / is_sound)
        return {x: let(Guard(value, witness)) for x, value in last.items()}

    def _residuals(self, at: Point) -> Vector:
        return {
            x: self._let(at[x] - self._known[x] - self._weight * drift.xreplace(at))
            for x, drift in self._drifts.items()
        }

    def _iterated(self, at: Point, residuals: Vector) -> tuple[Vector, Expr]:
        """The next guess, and whether I − weight·∂a/∂y has a positive determinant.

        It has for a short step. If it has not, the root is not the one that the path follows.
        """
        matrix = {
            x: {
                y: self._let(int(x == y) - self._weight * OrZero(row.get(y, ZERO).xreplace(at)))
                for y in dict.fromkeys([x, *sorted(row, key=str)])
            }
            for x, row in self._slopes.items()
        }
        changes = _eliminated(self._let, matrix, dict(residuals))
        sign = sympy.Mul(*(Sign(matrix[x][x]) for x in matrix))
        return {x: self._let(at[x] - changes[x]) for x in matrix}, Less(ZERO, sign)

    def _short_of_poles(self, start: Point, guess: Vector, following: Vector) -> Vector:
        """Beyond a pole, such as that of 1/y, lies another root, which no path reaches."""
        shares = []
        for pole in self._poles:
            here, there = (self._let(pole.xreplace(start | each)) for each in (guess, following))
            shares.append(Select(-here * there, _TO_A_POLE * here / (here - there), ONE))
        if not shares:
            return following
        share = self._let(Minimum(*shares))
        return {x: self._let(y + share * (following[x] - y)) for x, y in guess.items()}

    def _safeguarded(
        self, guess: Vector, following: Vector, residuals: Vector, best: tuple[Expr, Expr] | None
    ) -> tuple[Vector, tuple[Expr, Expr]]:
        """In one unknown, a guess that is worse than the `best` so far goes halfway back to that.

        Newton's method alone would swing for ever on a drift that levels off, as tanh does.
        """
        (x,) = guess
        size = self._let(Absolute(residuals[x]))
        if best is None:
            return following, (guess[x], size)
        is_better = self._let(LessEqual(size, best[1]))
        place, least, after = (
            self._let(Select(is_better, taken, other))
            for taken, other in (
                (guess[x], best[0]),
                (size, best[1]),
                (following[x], (guess[x] + best[0]) / 2),
            )
        )
        return {x: after}, (place, least)


def _eliminated(let: Let, matrix: Matrix, right: Vector) -> Vector:
    """Solves a linear system by Gaussian elimination, which leaves the pivots in `matrix`."""
    order = list(matrix)
    for number, x in enumerate(order):
        for y in (each for each in order[number + 1 :] if x in matrix[each]):
            factor = let(matrix[y].pop(x) / matrix[x][x])
            for z in (each for each in matrix[x] if each != x):
                matrix[y][z] = let(matrix[y].get(z, ZERO) - factor * matrix[x][z])
            right[y] = let(right[y] - factor * right[x])
    found: Vector = {}
    for x in reversed(order):
        others = (entry * found[y] for y, entry in matrix[x].items() if y != x)
        found[x] = let((right[x] - sympy.Add(*others)) / matrix[x][x])
    return found
