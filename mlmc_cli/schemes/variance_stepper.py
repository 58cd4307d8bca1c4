"""Coupled paths for a scheme that draws the square-root process from its own law.

The coarse path has the fine path's variance at its own times. A price stands still until a payoff
looks at it, and gathers its growth and its variance given the variance's path. The rest of its
noise is then one normal that both paths share, or is integrated in closed form.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import (
    TIME,
    ZERO,
    Exp,
    Expr,
    Log,
    NormalCdf,
    evaluate,
    gradient,
    parameter,
    variables,
)
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP, Course, Increments, Stepper
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.traits import RandomStart
from mlmc_cli.schemes.square_root_law import next_variance, price_growth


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

    def start(self) -> Stage:
        stage = super().start()
        unset = [each for each in self._undrawn + self._growth if each not in stage.updates]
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

    def states_after(self, stage: Stage) -> list[list[Expr]]:
        normal = stage.normal("price") if self._undrawn else ZERO
        for state, *gathered in zip(
            self.fine + self.coarse, self._growth, self._undrawn, strict=False
        ):
            last, growth, variance = (
                stage.let(stage.updates.get(x, x)) for x in (state[self._price], *gathered)
            )
            price = self._grown(last, growth + sympy.sqrt(variance) * normal - variance / 2)
            stage.update([state[self._price], *gathered], [stage.let(price), ZERO, ZERO])
        return super().states_after(stage)

    def payouts(self, stage: Stage, time: Expr | None = None) -> list[list[Expr]]:
        formula = closed_form(self.setup.problem)
        if not formula:
            return super().payouts(stage, time)
        return [
            [formula(stage.let(self._grown(state[self._price], growth)), undrawn)]
            for state, growth, undrawn in zip(
                self.fine + self.coarse, self._growth, self._undrawn, strict=True
            )
        ]


def closed_form(problem: Problem) -> Callable[[Expr, Expr], Expr] | None:
    """Black and Scholes's formula for a call, put or digital on the price, if the payoff is one.

    It takes the price's component at its mean growth, and the variance of the price's logarithm,
    both given the variance's path.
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
        strike, side = struck.strike, struck.side
    elif edge and edge.far_margin is None and variables(edge.margin) == {root.price}:
        slope = gradient(edge.margin)[root.price]
        strike, side = (
            -edge.margin.xreplace({root.price: ZERO}) / slope,
            int(np.sign(evaluate(slope))),
        )
    else:
        return None

    def formula(component: Expr, variance: Expr) -> Expr:
        mean = price.xreplace({root.price: component})
        spread = sympy.sqrt(variance + parameter("floor", 1e-200))
        lower = Log(mean / strike) / spread - spread / 2
        if edge:
            return edge.amount * NormalCdf(side * lower)
        return side * (mean * NormalCdf(side * (lower + spread)) - strike * NormalCdf(side * lower))

    return formula if evaluate(strike) > 0 else None
