"""Exact steps on curves in time, and Heston's model with a curve and with control variates."""

from math import exp

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.transforms.control import Control, best_control
from tests.support import assert_estimates, estimate
from validation.drawn import KINDS, curves, drawn
from validation.problems import PROBLEMS
from validation.problems.base import gbm, mean_of, pays, scalar
from validation.problems.papers import heston_call

RATE = {"r": {"points": [0, 0.3, 1], "values": [0.02, 0.06, 0.03], "interpolation": "previous"}}
GROWTH = 0.02 * 0.3 + 0.06 * 0.4  # up to 0.7
HESTON = {"v0": 0.05, "kappa": 1.5, "theta": 0.04, "xi": 0.8, "rho": -0.7}


@pytest.mark.parametrize("number", range(10))
def test_drawn_problems_on_curves_have_no_bias(number):
    _, spec, right = drawn(0, KINDS.index(curves.draw) + number * len(KINDS))
    assert assert_estimates(spec, right, spec["estimate"]["eps"]).bias == 0


def test_a_curve_of_rates_costs_an_asian_call_no_more_work(backend):
    flat = {"sde": gbm(97, 0.04, 0.2), "payoff": pays("asian", strike=101, dates=5), "horizon": 0.7}
    curved = flat | {"sde": gbm(97, "r(t)", "0.2 + t/10"), "tables": RATE}
    assert estimate(curved, 1e-3, backend).work <= 4 * estimate(flat, 1e-3, backend).work


def test_a_volatility_that_switches_twice_a_day_is_followed_to_the_end():
    sde = gbm(93, 0, "if(252*t - floor(252*t) < 0.27, 0.4, 0.1)")
    assert_estimates({"sde": sde, "payoff": pays("vanilla", strike=95)}, 7.4470, 0.01)


@pytest.mark.parametrize("scheme", ["auto", "milstein"])
def test_brief_windows_that_come_back_are_all_met(scheme):
    sde = gbm(93, "if(12*t - floor(12*t) < 0.002, 100, 0)", 0.23)
    spec = {"sde": sde, "payoff": mean_of("x"), "horizon": 0.7, "scheme": scheme}
    assert_estimates(spec, 93 * exp(0.15), 0.5)


def test_a_second_order_is_not_assumed_of_steps_that_miss_the_variances_bursts():
    sde = {"model": "heston", "s0": 100, "mu": 0.03, "kappa": 15, "theta": 0.01, "rho": -0.3}
    spec = {"payoff": pays("digital", set="s > 97.71"), "horizon": 0.13}
    for own, alpha in (({"v0": 1e-4, "xi": 3}, 1), ({"v0": 0.04, "xi": 0.3}, 2)):
        assert mlmc_cli.load(spec | {"sde": sde | own})._unchanged[0].fastest.rates.alpha == alpha


def test_the_derivative_by_the_horizon_moves_along_the_curve():
    spec = {"sde": gbm(97, "t", 0.2), "payoff": mean_of("x"), "horizon": 0.7}
    assert_estimates(spec, 0.7 * 97 * exp(0.7**2 / 2), 0.01, derivative="horizon")


def test_a_discount_on_a_curve_keeps_outputs_at_several_times_exact():
    payoff = mean_of("x") | {"times": [0.2, 0.7], "discount_rate": "r(t)"}
    spec = {"tables": RATE, "sde": gbm(97, 0, 0.2), "payoff": payoff, "horizon": 0.7}
    table = mlmc_cli.load(spec).estimate(1e-3).table
    assert list(table.max_level) == [0, 0]
    assert list(table.value) == pytest.approx([97 * exp(-0.004), 97 * exp(-GROWTH)], abs=4e-3)


@pytest.mark.parametrize(
    ("sde", "payoff", "reason"),
    [
        (scalar(0.3, "t - y^3", 1), mean_of("y"), "only for geometric and linear"),
        (scalar(0.3, "-y/(1 - t)", 1), mean_of("y"), "do not settle"),
        (scalar(0.3, "t", 1), pays("exit_time", domain="y < 1"), "fixed times alone"),
    ],
)
def test_where_no_step_is_known_the_scheme_is_refused(sde, payoff, reason):
    with pytest.raises(mlmc_cli.SpecError, match=reason):
        estimate({"sde": sde, "payoff": payoff, "scheme": "curves"}, 0.1)
    assert mlmc_cli.load({"sde": sde, "payoff": payoff})._unchanged[0].fastest.ladder.exact is False


@pytest.mark.parametrize(
    "sde",
    [
        {"model": "heston", "s0": 97, "mu": "r(t)", **HESTON},
        {
            "model": "custom",
            "state": {"s": 97, "v": 0.05},
            "drift": {"s": "(r(t) - 0.01)*s + 0.01*s", "v": "1.5*(0.04 - v)"},
            "diffusion": {"s": "sqrt(v)*s", "v": "0.8*sqrt(v)"},
            "correlation": -0.7,
        },
    ],
)
def test_hestons_price_may_drift_along_a_curve(sde):
    payoff = pays("vanilla", strike=101, underlying="s", discount_rate="r(t)")
    spec = {"tables": RATE, "sde": sde, "payoff": payoff, "horizon": 0.7}
    right = heston_call(97, 101, 0.7, GROWTH / 0.7, *HESTON.values())
    assert assert_estimates(spec, right, 0.01).scheme == "exact_variance"
    means = mlmc_cli.load(spec | {"payoff": mean_of("s") | {"times": [0.2, 0.7]}}).estimate(0.05)
    assert list(means.table.value) == pytest.approx([97 * exp(0.004), 97 * exp(GROWTH)], abs=0.2)


def test_control_variates_take_most_of_the_variance_of_a_long_heston_call():
    _, spec, right = PROBLEMS["heston long"]
    result = mlmc_cli.load(spec).estimate()
    assert abs(result.table.value[0] - right()) < 3 * 0.03
    assert result.tables["estimate_levels"].sample_variance[0] < 60 / 10


def control_for(plain, *controls):
    return best_control(lambda own: plain - np.dot(own.weights, controls), len(controls))


def test_a_control_is_taken_if_it_pays_and_has_no_heavy_tail():
    a, b, noise = np.random.default_rng(0).standard_normal((3, 1024))
    assert control_for(3 * a - 2 * b, a, b) == Control((3.0, -2.0))
    assert len(control_for(3 * a + noise, a, b).weights) == 1
    assert control_for(noise, a, b) is None
    assert control_for(np.exp(2 * a) + noise, np.exp(2 * a) - exp(2)) is None
