"""One step of the square-root process from its own law, and what it does to a price.

Coupled paths for a scheme that draws the square-root process from its own law.

The coarse path has the fine path's variance at its own times. A price stands still until a payoff
looks at it, and gathers its growth and its variance given the variance's path. The rest of its
noise is then one normal that both paths share, or is integrated in closed form.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import MOTION, Stage
from mlmc_cli.engine.symbolic import (
    ONE,
    TIME,
    ZERO,
    Clipped,
    Exp,
    Expr,
    Log,
    Maximum,
    Minimum,
    NormalCdf,
    Select,
    Tanh,
    computed,
    gradient,
    number_of,
    parameter,
    variables,
)
from mlmc_cli.expressions.quadrature import running_integral
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP, Course, Increments, Stepper
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.sde import RandomStart, SquareRoot
from mlmc_cli.problems.shapes import Functional, Struck

_TERMS, _REACH = 33, 6.5  # the gamma quantile's polynomial, good to 1e-7 on that many deviations
# The method changes at these degrees of freedom. Not round, so that no derivative straddles one.
_SHIFTED_FROM, _BOOSTED_BELOW = 1.0137, 2.0137
_CONTROLS = 2
_BURSTS_IN_A_STEP = 5.0  # on level 0, up to which a call's bias is of second order from the start


@lru_cache(maxsize=64)
def _cube_root_series(shape: float) -> Array:
    """Of a gamma variable over its mean, in powers of a normal one over its reach."""
    from scipy.special import gammainccinv, gammaincinv, ndtr  # slow to import

    def cube_root(z: Any) -> Any:
        tail = ndtr(-np.abs(z) * _REACH)
        return np.cbrt(np.where(z < 0, gammaincinv(shape, tail), gammainccinv(shape, tail)) / shape)

    return np.array(chebyshev.cheb2poly(chebyshev.chebinterpolate(cube_root, _TERMS - 1)), float)


_Coefficient = computed("Gamma", lambda shape, power: _cube_root_series(shape)[int(power)])


def _chi_squared(stage: Stage, degrees: float) -> Expr:
    """With no rejection, so that all lanes take the same steps."""
    if not degrees:
        return ZERO
    boosted = degrees < _BOOSTED_BELOW  # Γ(a) is Γ(a + 1)·U^(1/a), whose quantile is smooth
    shape = parameter("shape", degrees / 2 + boosted)
    z = stage.let(Maximum(Minimum(stage.normal("gamma") / _REACH, ONE), -ONE))
    # Horner's rule in z⁴, on four chains that the processor can work on side by side.
    fourth, chains = stage.let(z**4), [ZERO] * 4
    for power in reversed(range(_TERMS)):
        chains[power % 4] = stage.let(chains[power % 4] * fourth + _Coefficient(shape, power))
    root = stage.let(chains[0] + z * chains[1] + z**2 * stage.let(chains[2] + z * chains[3]))
    boost = Exp(Log(stage.uniform("boost")) * parameter("boost", 2 / degrees)) if boosted else ONE
    return 2 * shape * root**3 * boost + parameter("least", 1e-280)  # tiny, but never zero


def degrees_of_freedom(root: SquareRoot) -> float:
    return 4 * root.kappa * root.theta / root.xi**2


def next_variance(stage: Stage, root: SquareRoot, variance: Expr, h: Expr) -> Expr:
    """A multiple of a noncentral χ² variable."""
    kappa, degrees = parameter("kappa", root.kappa), degrees_of_freedom(root)
    half = Tanh(kappa * h / 2)  # for 1 − exp(−κh) without cancelling
    scale = parameter("quarter", root.xi**2 / 4) * (
        2 * half / (1 + half) / kappa if root.kappa else h
    )
    centre = variance * (Exp(-kappa * h) / scale)
    if degrees > _SHIFTED_FROM:
        return scale * (
            (stage.normal(MOTION) + sympy.sqrt(centre)) ** 2 + _chi_squared(stage, degrees - 1)
        )
    # Of the Poisson mixture: either no term at all, or two degrees and what is left of the centre.
    left = stage.let(centre + 2 * Log(stage.uniform("first term")))
    terms = (stage.normal(MOTION) + sympy.sqrt(Clipped(left))) ** 2 + stage.normal(
        "second degree"
    ) ** 2
    return scale * (Select(left, terms, ZERO) + _chi_squared(stage, degrees))


def price_growth(root: SquareRoot, before: Expr, after: Expr, h: Expr) -> tuple[Expr, Expr]:
    """Given the variance's step: the logarithm of the price's mean growth, and its own variance."""
    kappa, theta, xi, mu, rho = root.kappa, root.theta, root.xi, root.mu, root.rho
    integral = (before + after) * h / 2
    growth = (
        parameter("trend", mu - rho * kappa * theta / xi) * h
        + parameter("leverage", rho / xi) * (after - before)
        + parameter("drag", rho * kappa / xi - rho**2 / 2) * integral
    )
    return growth, parameter("unexplained", 1 - rho**2) * integral


class VarianceStepper(Stepper):
    """Advances the variance by its own law, and the price only when a payoff looks at it."""

    def __init__(self, setup: Setup, substeps: int) -> None:
        super().__init__(setup, substeps)
        assert self.sde.square_root
        self._root = self.sde.square_root
        count = len(self.fine + self.coarse) if self._root.price else 0
        self._variance = self.sde.state.index(self._root.variance)
        self._price = 1 - self._variance
        self._undrawn = sympy.symbols(f"undrawn:{count}", seq=True) if count else ()  # a variance
        self._growth = sympy.symbols(f"growth:{count}", seq=True) if count else ()  # a logarithm
        # The integral of the drift's curve, up to the time at which the price was last revealed.
        self._followed = (sympy.Symbol("followed"),) if self._root.curve != 0 else ()

    def start(self) -> Stage:
        stage = super().start()
        unset = [
            each
            for each in self._undrawn + self._growth + self._followed
            if each not in stage.updates
        ]
        stage.update(unset, [ZERO] * len(unset))
        return stage

    def start_draws(self, stage: Stage, random: RandomStart) -> dict[Expr, Expr]:
        """The sizes of a price's jumps stay undrawn too, so that a closed form integrates them."""
        if random.log_variance is None:
            return super().start_draws(stage, random)
        draws = stage.draws_for([], random.uniforms)
        variance = stage.let(random.log_variance.xreplace(draws))
        stage.update(self._undrawn, [variance] * len(self._undrawn))
        stage.update(self._growth, [variance / 2] * len(self._growth))
        return draws | dict.fromkeys(random.normals, ZERO)

    def advance(
        self, stage: Stage, increments: Increments | None = None, time: Expr = TIME
    ) -> tuple[list[Course], list[Course]]:
        variances = [self.fine[0][self._variance]]
        for _ in range(self.substeps):
            variances.append(stage.let(next_variance(stage, self._root, variances[-1], STEP)))
        fine = self._along(stage, 0, variances, time, STEP)
        coarse = [
            self._along(stage, 1, variances[:: self.substeps], time, self.substeps * STEP)
            for _ in self.coarse
        ]
        return [fine], coarse

    def _along(
        self, stage: Stage, number: int, variances: list[Expr], time: Expr, h: Expr
    ) -> Course:
        state = (self.fine + self.coarse)[number]
        if self._root.price:
            growths, spreads = zip(
                *(price_growth(self._root, *ends, h) for ends in pairwise(variances)), strict=True
            )
            stage.update([self._growth[number]], [sympy.Add(self._growth[number], *growths)])
            stage.update([self._undrawn[number]], [sympy.Add(self._undrawn[number], *spreads)])
        stage.update([state[self._variance]], variances[-1:])
        points = [
            self.sde.point(state, time + n * h) | {self._root.variance: v}
            for n, v in enumerate(variances)
        ]
        return Course(points, h, [])

    def _grown(self, price: Expr, growth: Expr) -> Expr:
        return price + growth if self._root.logarithmic else price * Exp(growth)

    def _along_the_curve(self, time: Expr) -> Expr:
        if not self._followed:
            return ZERO
        return running_integral(self._root.curve, self.sde.horizon, self.setup.dates).at(time)

    def reveal(self, stage: Stage, time: Expr) -> None:
        normal = stage.normal("price") if self._undrawn else ZERO
        drifted = self._along_the_curve(time) - sympy.Add(*stage.latest(self._followed))
        stage.update(self._followed, [self._along_the_curve(time)] * len(self._followed))
        for state, *gathered in zip(
            self.fine + self.coarse, self._growth, self._undrawn, strict=False
        ):
            last, growth, variance = (
                stage.let(stage.updates.get(x, x)) for x in (state[self._price], *gathered)
            )
            price = self._grown(
                last, drifted + growth + sympy.sqrt(variance) * normal - variance / 2
            )
            stage.update([state[self._price], *gathered], [stage.let(price), ZERO, ZERO])

    @property
    def has_closed_form(self) -> bool:
        return black_scholes(self.setup.problem) is not None

    @property
    def closed_form_rates(self) -> Rates | None:
        """The trapezoid rule for the variance's integral is of second order.

        A variance that starts and stays near zero lives in bursts that last about (v0 + κθT)/ξ².
        Much longer steps miss them, and their bias falls more slowly, most of all for a digital.
        """
        if not self.has_closed_form:
            return None
        root, problem = self._root, self.setup.problem
        fed = self.sde.at_start(root.variance) + root.kappa * root.theta * problem.horizon
        bursts = 1.0 if problem.functional.edge else _BURSTS_IN_A_STEP
        return Rates(2.0 if self.setup.h0 * root.xi**2 <= bursts * fed else 1.0, 2.0)

    @property
    def controls(self) -> int:
        is_bounded = self._root.rho < 0 and not self.sde.random_start
        return _CONTROLS if self.has_closed_form and is_bounded else 0

    def _control(self, output: int, growth: Expr, undrawn: Expr) -> Expr:
        """Σ w_k·(exp(kρ·∫√v dW − k²ρ²/2·∫v dt) − 1), where W drives the variance.

        For k = 1 the exponential is the price's mean given the variance's path, over its forward.
        Each is a martingale, so the mean tends to 0 with the step. With ρ < 0 each is bounded.
        """
        problem, rho = self.setup.problem, self._root.rho
        exponent = growth - parameter("whole_trend", self._root.mu * problem.horizon)
        drag = parameter("control_drag", rho**2 / (1 - rho**2) / 2) * undrawn
        first = _CONTROLS * output if len(problem.controls) > _CONTROLS else 0
        return sympy.Add(
            *(
                parameter(f"control{first + k}", weight)
                * (Exp(k * exponent - k * (k - 1) * drag) - 1)
                for k, weight in enumerate(problem.controls[first : first + _CONTROLS], 1)
            )
        )

    def closed_form(self, stage: Stage) -> list[list[Expr]] | None:
        if not (formulas := black_scholes(self.setup.problem)):
            return None
        drifted = self._along_the_curve(parameter("horizon", self.setup.problem.horizon))
        payouts = []
        for state, growth, undrawn in zip(
            self.fine + self.coarse, self._growth, self._undrawn, strict=True
        ):
            grown = stage.let(self._grown(state[self._price], drifted + growth))
            payouts.append(
                [
                    formula(grown, undrawn) - self._control(output, growth, undrawn)
                    for output, formula in enumerate(formulas)
                ]
            )
        return payouts


def black_scholes(problem: Problem) -> list[Callable[[Expr, Expr], Expr]] | None:
    """Black and Scholes's formula for each output, if all are calls, puts or a digital.

    A formula takes the price's component at its mean growth, and the variance of the price's
    logarithm, both given the variance's path.
    """
    root, struck, edge = problem.sde.square_root, problem.functional.struck, problem.functional.edge
    if problem.functional.whole:
        return None
    if not root or not root.price or abs(root.rho) == 1:
        return None
    price = root.price
    if root.logarithmic:  # the underlying must be its exponential, times any constant
        price = struck.price if struck and not variables(struck.price / Exp(price)) else ZERO
    if problem.sde.at_start(price) <= 0:
        return None
    if struck and struck.price == price:
        options = [struck]
    elif edge and edge.far_margin is None and variables(edge.margin) == {root.price}:
        slope = gradient(edge.margin)[root.price]
        strike = -edge.margin.xreplace({root.price: ZERO}) / slope
        options = [Struck(price, strike, 1 if number_of(slope) > 0 else -1)]
    elif not (options := _named_options(problem.functional, price)):
        return None

    def formula(option: Struck, component: Expr, variance: Expr) -> Expr:
        _, strike, side = option
        mean = price.xreplace({root.price: component})
        spread = sympy.sqrt(variance + parameter("floor", 1e-200))
        lower = Log(mean / strike) / spread - spread / 2
        if edge:
            return edge.amount * NormalCdf(side * lower)
        return side * (mean * NormalCdf(side * (lower + spread)) - strike * NormalCdf(side * lower))

    is_sound = all(number_of(option.strike) > 0 for option in options)
    return [partial(formula, option) for option in options] if is_sound else None


def _named_options(functional: Functional, price: Expr) -> list[Struck]:
    """The outputs, if each is max(price − strike, 0) or max(strike − price, 0) at the end."""
    found = []
    for output in functional.outputs.values() if functional.final_state_only else ():
        if not isinstance(output, Maximum) or len(output.args) != 2 or ZERO not in output.args:
            return []
        gain = sympy.Add(*output.args)
        sides = [side for side in (1, -1) if not variables(gain - side * price)]
        if not sides:
            return []
        found.append(Struck(price, price - sides[0] * gain, sides[0]))
    return found
