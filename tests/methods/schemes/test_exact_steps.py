import numpy as np
import pytest
from scipy import stats

import mlmc_cli
from tests.support import assert_estimates, levels
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.exits import hit_by
from validation.problems.papers import HESTON, call, heston_call
from validation.solvers import backward, linear_moments


def test_a_stiff_linear_system_takes_one_step():
    sde = custom(
        {"a": 1, "b": 0.2}, {"a": "8800*b - 9000*a", "b": "a - 1.5*b + 0.3"}, {"a": 20, "b": 0.3}
    )
    mean, covariance = linear_moments(
        [1, 0.2], [[-9000, 8800], [1, -1.5]], [[20, 0], [0, 0.3]], 0.7, lambda _: [0, 0.3]
    )
    found = assert_estimates(
        {"sde": sde, "horizon": 0.7, "payoff": mean_of("a*b")}, covariance[0, 1] + mean.prod(), 1e-4
    )
    assert (found.scheme, found.max_level) == ("exponential", 0)


def test_gbm_typed_as_custom_needs_no_finer_level():
    spec = {
        "sde": scalar(96, "0.03*y - 0.01*y", "0.27*y"),
        "horizon": 0.7,
        "payoff": pays("vanilla", strike=101, discount_rate=0.02),
    }
    assert assert_estimates(spec, call(96, 101, 0.02, 0.27, 0.7), 1e-4).max_level == 0


def test_one_barrier_needs_one_step_for_gbm_and_levels_for_a_linear_drift():
    touch = pays("barrier", kind="up-and-out", strike=1e6, barrier=1.2, rebate=1)
    right = hit_by(0.7, np.log(1.2), 0.05 - 0.045, 0.3)
    assert (
        assert_estimates(
            {"sde": gbm(1, 0.05, 0.3), "horizon": 0.7, "payoff": touch}, right, 1e-4
        ).max_level
        == 0
    )
    spec = {"sde": scalar(0, "-y", 1), "payoff": touch, "scheme": "exponential"}
    assert (
        assert_estimates(
            spec, backward(0, (-6, 1.2), lambda y, t: -y, 1, 1, high=1), 1e-3
        ).max_level
        > 0
    )


@pytest.mark.parametrize("degrees", [0.02, 0.7, 1, 1.6, 3.1, 40])
def test_the_square_root_process_has_its_own_law(degrees):
    sde = {"model": "cir", "x0": 0.09, "kappa": 1.3, "theta": degrees * 0.25 / 5.2, "sigma": 0.5}
    scale = 0.25 * -np.expm1(-0.91) / 5.2
    chances = np.array([0.001, 0.3, 0.6, 0.9, 0.999])
    at = scale * stats.ncx2.ppf(chances, degrees, 0.09 * np.exp(-0.91) / scale)
    seen = at > 1e-200
    found = (
        mlmc_cli.load({"sde": sde, "horizon": 0.7, "payoff": pays("cdf", of="x", at=at[seen])})
        .estimate(2e-4)
        .table
    )
    assert np.abs(found.value - chances[seen]).max() < 6e-4
    assert found.max_level[0] == 0


def test_the_square_root_process_is_never_zero_with_any_inflow():
    sde = {"model": "cir", "x0": 0.04, "kappa": 0.5, "theta": 0.0005, "sigma": 0.6}
    assert_estimates({"sde": sde, "payoff": pays("digital", set="x > 0")}, 1, 1e-3)


@pytest.mark.parametrize(
    "payoff", [pays("vanilla", strike=104), mean_of("max(s - 104, 0)")], ids=["closed", "drawn"]
)
def test_heston_keeps_second_order_where_feller_fails(payoff):
    spec = {
        "sde": HESTON | {"mu": 0, "kappa": 0.6, "xi": 0.9},
        "horizon": 2.3,
        "payoff": payoff,
        "scheme": "exact_variance",
    }
    assert_estimates(spec, heston_call(100, 104, 2.3, 0, 0.04, 0.6, 0.04, 0.9, -0.5), 0.02)
    tables = levels(spec, 6, 20_000)
    assert tables["rates"].beta[0] > 1.7
    assert tables["convergence"].consistency.max() < 1
