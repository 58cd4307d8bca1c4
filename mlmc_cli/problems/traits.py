"""The optional parts of an equation."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mlmc_cli.engine.symbolic import ZERO, Expr, Symbol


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
