# extras.py
from mlmc_cli.plugin import (
    Context,
    Estimator,
    Fork,
    Maximum,
    Model,
    Noise,
    Number,
    Payoff,
    Positive,
    Rates,
    Sde,
    Setup,
    Simulation,
    Terminal,
    Whole,
    parameter,
    register,
    state_symbols,
    terminal_simulation,
)


@register
class Displaced(Model):
    """ds = sigma (s + shift) dW."""

    name = "displaced"
    s0: Number
    sigma: Positive
    shift: Number = 0.0

    def equation(self) -> Sde:
        (s,) = state_symbols(1)
        volatility = parameter("sigma", self.sigma) * (s + parameter("shift", self.shift))
        return Sde(start={"s": self.s0}, drift=[0], diffusion=[{0: volatility}], noise=Noise(1))


@register
class Straddle(Payoff):
    """A call and a put at one strike."""

    name = "straddle"
    strike: Number

    def functional(self, context: Context) -> Terminal:
        gain = context.number("mean(x)", "underlying") - parameter("strike", self.strike)
        return Terminal(value=Maximum(gain, -gain))


@register
class LastStep(Estimator):
    """Repeats the last coarse step, and averages."""

    name = "last_step"
    handles = (Terminal,)
    scope = "payoffs on the final state"
    copies: Whole = 4

    def rates(self, setup: Setup) -> Rates:
        return Rates(alpha=1, beta=1)

    def simulation(self, setup: Setup, level: int) -> Simulation:
        position = setup.steps(level) - setup.substeps(level)
        return terminal_simulation(setup, level, [Fork(position, self.copies)])
