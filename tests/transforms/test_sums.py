"""Counting the outcomes outside a window gives the moments of the steps themselves."""

import numpy as np
import pytest

from mlmc_cli.driver.moments import Cost, Tally, power_sums
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.steps import Steps
from mlmc_cli.transforms.statistics.sums import summed_steps

TRIALS = [
    Trial("mean", 0, [0], centre=0.1, scale=0.5),
    Trial("sd", 0, [1], width=1.1),
    Trial("quantile", 0.95, [0], centre=1.6, width=0.1, density=0.1, scale=0.7),
    Trial("quantile", 0.05, [1], centre=-1.6, width=0.2, density=0.1),
    Trial("quantile", 0.3, [2], centre=0.0, width=0.01, density=2.0, edge="upper"),
    Trial("quantile", 0.5, [3], centre=7.3, width=0.01, density=2.0),
    Trial("quantile", 0.5, [3], centre=2.0, width=0.01, density=2.0),
    Trial("shortfall", 0.9, [1], centre=1.3, width=0.1, density=0.2),
]


def tallies(fine, level):
    paid = {"fine": fine, "correction": 0.1 * np.sin(50 * fine) * (fine != 7.3) if level else fine}
    steps = Steps(TRIALS, for_slope=False)
    rows = summed_steps(steps, paid, level, power_sums), steps.of(paid, level)
    return [Tally.pooled([Tally.of(each, Cost(), 32 * (fine.shape[1] == 1024))]) for each in rows]


def outcomes(count):
    a, b, c = np.random.default_rng(0).standard_normal((3, count))
    return np.array([a, b, np.maximum(c, 0), np.full(count, 7.3)])


@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("count", [1024, 77])
def test_the_moments_are_those_of_the_steps(count, level):
    summed, plain = tallies(outcomes(count), level)
    assert summed.moments.keys() == plain.moments.keys()
    for name, moments in plain.moments.items():
        np.testing.assert_allclose(summed.moments[name].sums, moments.sums, rtol=1e-9, atol=1e-6)
        assert list(summed.moments[name].variance == 0) == list(moments.variance == 0)


def test_a_path_that_has_failed_is_not_counted_away():
    fine = outcomes(1024)
    fine[2, 5] = np.nan
    summed, _ = tallies(fine, 0)
    assert not summed.finite
