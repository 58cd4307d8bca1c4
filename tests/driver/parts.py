"""Tallies and assessments with given moments."""

import numpy as np

from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.moments import Cost, Moments, Tally


def moments(count, mean, variance, kurtosis=3):
    second = variance * (count - 1)
    return Moments(count, np.array([[mean, 0, second, 0, kurtosis * second**2 / count]], float))


def tally(count, mean, variance, effort=1, kurtosis=3, fine=None, **more):
    correction = moments(count, mean, variance, kurtosis)
    own = {"correction": correction, "fine": moments(count, *fine) if fine else correction}
    return Tally(own | more, Cost(count * effort))


def regular(hierarchy, finest, count=10**8):
    """Means and variances that follow the rates α = 1 and β = 2 exactly."""
    return assess(hierarchy, [tally(count, 2.0**-n, 4.0**-n, 2**n) for n in range(finest + 1)])
