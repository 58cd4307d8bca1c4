"""What a run measures of a statistic, and what follows from that."""

import math
from typing import NamedTuple

from mlmc_cli.transforms.statistics.linearised import Trial

MOST_BIAS = 0.3  # of the tolerance, for the bias of a trial
MOST_BLUR = 0.45  # the same for that of smoothing, which is also taken off the value
MOST_GRAIN = 1.6  # tolerances: atoms that lie closer together need not be told apart


class Measured(NamedTuple):
    """A mean over all levels, with its standard error and the bias of the time steps."""

    mean: float = 0.0
    error: float = 0.0
    bias: float = 0.0

    @property
    def rmse(self) -> float:
        return math.hypot(self.error, self.bias)

    @property
    def clear_part(self) -> float:
        """How far the mean stands out from its standard error."""
        return max(abs(self.mean) - self.error, 0)

    def times(self, factor: float) -> "Measured":
        return Measured(*(each * factor for each in self))


class Precision(NamedTuple):
    """A row's tolerance, and the factor by which a rough run has aimed above it."""

    tolerance: float
    looseness: float = 1.0

    @property
    def for_now(self) -> float:
        return self.tolerance * self.looseness


def narrowing(blur: Measured, precision: Precision) -> float:
    """The factor by which to narrow a window. `blur` is its bias, which goes as its square.

    A rough run looks ahead to the final tolerance, so that the costly last run is seldom repeated.
    """
    clear = abs(blur.mean) - 2.5 * blur.error
    excess = clear / (MOST_BIAS * precision.tolerance) if precision.tolerance else 0.0
    least = 1.6 if blur.clear_part > MOST_BLUR * precision.for_now else 1.0
    return max(min(1.25 * math.sqrt(excess), 3.0) if excess > 1 else 1.0, least)


class Outcome(NamedTuple):
    """What a run says of one row."""

    value: float
    factor: float  # on the run's errors, for the density or the spread that was measured
    bias: float  # of the linearisation and the smoothing
    trial: Trial  # a better one
    problem: str = ""  # why the row has not converged; with a full stop if it has its own remedy
    hopeless: bool = False  # whether another run would end with the same problem
