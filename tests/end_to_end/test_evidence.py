"""Converged means that the samples showed it."""

import logging
import math

import pytest
from scipy.integrate import quad
from scipy.special import erfcx
from scipy.stats import norm

import mlmc_cli
from tests.support import assert_agree, assert_estimates, estimate, levels
from validation.hunt import tried
from validation.problems import PROBLEMS
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.papers import heston_call

WALK = {"model": "brownian", "x0": 0.3}


@pytest.mark.parametrize("number", range(12))
@pytest.mark.slow
def test_a_drawn_problem_is_not_wrong(number, request):
    request.addfinalizer(lambda: logging.disable(logging.NOTSET))
    assert not tried(number, seed=0)["wrong"]


def test_second_order_has_its_order_and_its_limit():
    spec = {
        "sde": scalar(0.4, "y/2 + sqrt(1 + y^2)", "sqrt(1 + y^2)"),  # y = sinh(asinh y0 + t + W)
        "payoff": mean_of("y"),
        "horizon": 0.7,
        "scheme": "second_order",
    }
    means = levels(spec | {"levels": {"h0": 0.7}, "sampling": "sobol"}, 4, 1 << 17)["convergence"]
    assert math.log2(abs(means["mean"][2] / means["mean"][4])) / 2 > 1.7
    assert_estimates(spec, math.sinh(math.asinh(0.4) + 0.7) * math.exp(0.35), 2e-3)


@pytest.mark.parametrize(("tamed", "right"), [(False, -6), (True, 4 / 3)])
def test_one_step_with_and_without_taming(tamed, right):
    spec = {"sde": scalar(2, "-y^3", 0), "payoff": mean_of("y"), "scheme": "euler"}
    drawn = mlmc_cli.load(spec | {"tamed": tamed, "levels": {"h0": 1}}).paths(0).table
    assert drawn.y.iloc[-1] == pytest.approx(right, abs=0.01)


def test_a_problem_costs_the_same_in_other_units():
    def work(unit):
        sde = scalar(0.3 * unit, f"-{unit}*sin(y/{unit})", 0.5 * unit)
        return estimate({"sde": sde, "payoff": mean_of(f"max(y - {unit}, 0)")}, 1e-4 * unit).work

    assert 0.5 < work(1e-9) / work(1.0) < 2


def test_the_audit_is_bounded_and_spares_a_known_theory():
    assert estimate({"sde": gbm(1, 0, 0.2), "payoff": mean_of("x")}, 1e-3).audit_work < 1e5
    found = estimate({"sde": scalar(0.3, "sin(y)", 1), "payoff": mean_of("y")}, 1e-2)
    assert 1e5 < found.audit_work <= 3e7


def test_a_shift_is_taken_only_where_it_saves_work():
    def digital(threshold):
        spec = {"sde": WALK, "payoff": pays("digital", set=f"x > {threshold}"), "horizon": 0.7}
        return mlmc_cli.load(spec).estimate(rtol=0.01).table.iloc[0]

    near, far = digital(0.5), digital(5.5)
    assert (near.importance, far.importance) == (False, True)
    assert far.value == pytest.approx(norm.sf(5.2 / math.sqrt(0.7)), rel=0.035)
    assert far.work < 1e6


def test_a_value_and_its_interval_are_cut_to_what_the_payoff_allows():
    spec = {"sde": WALK, "payoff": mean_of("exp(-40 - x^2) + (x > 9)"), "importance": "off"}
    assert estimate(spec, 0.01).interval_low >= 0


@pytest.mark.parametrize(
    ("dimension", "domain", "horizon"),
    [
        (1, "x < 1", 0.7),
        (1, "x < 0.8 + t", 0.7),
        (2, "x1^2 + x2^2 < 1", "inf"),
        (2, "x1 < 1 and x2 < 0.9", 0.7),
    ],
    ids=["flat", "moving", "curved", "corner"],
)
def test_survival_weights_telescope(dimension, domain, horizon):
    spec = {
        "sde": WALK | {"dimension": dimension},
        "payoff": pays("exit_time", domain=domain),
        "horizon": horizon,
        "estimator": "survival",
    }
    rows = levels(spec, 3, 1e5)["convergence"]
    errors = (rows.fine_variance / rows.samples) ** 0.5
    for n in range(1, 4):
        coarse = rows.fine_mean[n] - rows["mean"][n]
        assert_agree(coarse, errors[n] + rows.mean_se[n], rows.fine_mean[n - 1], errors[n - 1])


@pytest.mark.parametrize(
    "sde",
    [
        custom(
            {"s": 100, "v": 0.04},
            {"v": "0.5*(0.04 - v)"},
            {"s": "sqrt(v)*s", "v": "sqrt(v)"},
            correlation=-0.9,
        ),
        custom(
            {"var": 0.04, "s": 100},
            {"var": "0.02 - var/2"},
            {
                "var": ["var^0.5", 0],
                "s": ["-0.9*s*sqrt(var)", "s*sqrt(0.19*var)"],
            },
        ),
    ],
)
def test_a_typed_heston_model_gets_exact_steps(sde):
    _, built_in, right = PROBLEMS["heston long"]
    spec = built_in | {"sde": sde, "payoff": built_in["payoff"] | {"underlying": "s"}}
    found = assert_estimates(spec, right(), 0.1)
    assert found.scheme == "exact_variance"


@pytest.mark.parametrize(
    ("name", "seeds", "shifted"),
    [("far crossing", range(14), True), ("shaken structure", [3, 5], False)],
)
def test_the_choice_of_a_shift_does_not_rest_on_luck(name, seeds, shifted):
    """On some of these seeds, the search's few plain samples meet the event, or miss it, by luck."""
    for seed in seeds:
        found = mlmc_cli.load(PROBLEMS[name].spec | {"seed": seed}).estimate().table
        assert found.importance[0] == shifted


@pytest.mark.parametrize(
    "payoff",
    [pays("vanilla", strike=105, underlying="50*exp(z)"), mean_of("max(50*exp(z) - 105, 0)")],
)
def test_hestons_model_in_the_logarithm_of_its_price(payoff):
    sde = custom(
        {"z": math.log(2), "v": 0.06},
        {"z": "0.03 - v/2", "v": "1.1*(0.04 - v)"},
        {"z": "sqrt(v)", "v": "0.8*sqrt(v)"},
        correlation=-0.6,
    )
    right = heston_call(100, 105, 0.7, 0.03, 0.06, 1.1, 0.04, 0.8, -0.6)
    spec = {"sde": sde, "payoff": payoff | {"discount_rate": 0.03}, "horizon": 0.7}
    assert assert_estimates(spec, right, 0.01).scheme == "exact_variance"


def test_a_few_weights_get_more_samples_before_a_run_gives_up():
    spec = {
        "sde": scalar(0.69, "1.85*(0.03 - y)", 0.371),
        "payoff": pays("path", value="integral(exp(-((y - 1.06)/0.1)^2))"),
        "horizon": 4.18,
    }
    assert_estimates(spec, 1.88962e-4, 3.7e-4, seed=421)  # by Kolmogorov's backward equation


def test_a_second_opinion_does_not_chase_rounding():
    sde = scalar(263520, "-1.06*(39040 + y)", 218136)
    spec = {"sde": sde, "payoff": mean_of("6e-11*y"), "horizon": 1.13, "derivative": "sde.state.y"}
    for seed in range(8):
        assert_estimates(spec, 6e-11 * math.exp(-1.06 * 1.13), 3.5e-13, seed=seed)


def test_a_search_that_cannot_cover_all_dates_says_so():
    spec = PROBLEMS["a breach on any date"].spec
    payoff = spec["payoff"] | {"dates": 60}
    spec = spec | {"payoff": payoff, "horizon": 30, "estimate": {"budget": 2e8}}
    result = mlmc_cli.load(spec).estimate()
    assert not result.converged
    assert "still finding" in result.warnings[0]


def test_an_event_that_the_search_cannot_cover_is_left_to_plain_samples_if_they_reach_it():
    sde = {"model": "custom", "state": {"x": 0}, "drift": "-x", "diffusion": 1}
    spec = {"sde": sde, "horizon": 30, "payoff": pays("exit_cdf", domain="x < 3.2", at=[30])}
    # The rate of escape is one over the mean time to the wall. It sets in within a time of 3.
    mean_time = math.sqrt(math.pi) * quad(lambda x: erfcx(-x), 0, 3.2)[0]
    found = assert_estimates(spec, 28.5 / mean_time, 1e-4, error=1.5 / mean_time, seed=104)
    assert not found.importance
