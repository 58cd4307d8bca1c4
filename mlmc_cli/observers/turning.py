"""Where a quantity with no noise of its own turns within a step, as a position does."""

from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, Maximum, Minimum, OrZero


def turning_value(start: Expr, end: Expr, first_slope: Expr, last_slope: Expr, h: Expr) -> Expr:
    """The value of Hermite's cubic through both ends, where the interpolated slope is zero.

    If the slope keeps its sign, that place is taken as an end of the step.
    """
    s = Minimum(Maximum(OrZero(first_slope / (first_slope - last_slope)), ZERO), ONE)
    bend = (1 - s) * (h * first_slope - (end - start)) - s * (h * last_slope - (end - start))
    return start + s * (end - start) + s * (1 - s) * bend
