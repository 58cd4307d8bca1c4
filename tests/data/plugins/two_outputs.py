"""A payoff with two outputs."""

from mlmc_cli.plugin import Maximum, Number, Payoff, Terminal, parameter, register


@register
class CallAndPut(Payoff):
    """Both sides of one strike."""

    name = "call_and_put"
    strike: Number

    def functional(self, context):
        gain = context.number("x", "underlying") - parameter("strike", self.strike)
        return Terminal(outputs={"call": Maximum(gain, 0), "put": Maximum(-gain, 0)})
