import math

import numpy as np
import pytest
from scipy.stats import norm

import mlmc_cli
from tests.support import assert_agree, assert_estimates, estimate, levels
from validation.problems.papers import (
    ASSET,
    BASKET,
    DISCOUNT,
    HESTON,
    KNOWN,
    call,
    expected_extreme,
    knock_out,
    maximum_cdf,
    option,
    problem,
)

PUT = call() - 100 + 100 * DISCOUNT
KINDS = "call", "asian", "lookback", "barrier", "digital"


@pytest.mark.parametrize("name", [*KINDS, *(f"basket {kind}" for kind in KINDS)])
def test_prices(name):
    spec, right, error = KNOWN[name]
    assert_estimates(spec, right, 1e-4 if name == "asian" else 0.005, error)


@pytest.mark.parametrize("kind", KINDS)
def test_prices_on_the_numpy_backend(kind):
    spec, right, error = KNOWN[f"basket {kind}"]
    assert_estimates(spec, right, 0.03, error, backend="numpy")


@pytest.mark.parametrize(
    ("entries", "right"),
    [
        ({"side": "put"}, DISCOUNT * expected_extreme(True) - 100),
        ({"strike": 110}, DISCOUNT * (expected_extreme(True, 110) - 110)),
        ({"strike": 95, "side": "put"}, DISCOUNT * (95 - expected_extreme(False, 95))),
    ],
)
def test_other_lookbacks(entries, right):
    assert_estimates(option(ASSET, "lookback", **entries), right, 0.01)


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize("kind", ["down-and-out", "down-and-in", "up-and-out", "up-and-in"])
def test_every_barrier(kind, side):
    barrier = 130 if kind.startswith("up") else 85
    out, vanilla = knock_out(barrier, side), call() if side == "call" else PUT
    payoff = {"type": "barrier", "strike": 100, "barrier": barrier, "kind": kind, "side": side}
    spec = {"sde": ASSET, "payoff": payoff | {"discount_rate": 0.05}}
    assert_estimates(spec, out if kind.endswith("out") else vanilla - out, 0.01)


def test_put_call_parity():
    assert_estimates(option(ASSET, "vanilla", strike=100, side="put"), PUT, 0.01)
    forward = DISCOUNT * (100 * math.expm1(0.05) / 0.05 - 100)
    put = option(BASKET, "asian", strike=100, side="put")
    assert_estimates(put, KNOWN["basket asian"].value - forward, 0.01, 0.001)


@pytest.mark.parametrize("estimator", ["plain", "bridge"])
@pytest.mark.parametrize("dates", [[0, 0.13, 0.2, 0.5, 0.77], 12, [1]], ids=str)
def test_a_discrete_average_of_brownian_motion_is_normal(dates, estimator):
    times = np.arange(1, 13) / 12 if dates == 12 else np.array(dates)
    spread = math.sqrt(np.minimum.outer(times, times).mean())
    spec = problem("brownian", "asian", strike=0, dates=dates)
    assert_estimates(spec, spread * norm.pdf(0), 1e-3, estimator=estimator)


def test_one_date_off_the_grid_is_an_earlier_call():
    spec = problem(ASSET, "asian", strike=100, dates=[0.3])
    assert_estimates(spec, call(time=0.3) * math.exp(0.015), 0.005)


def test_a_weighted_basket_with_a_correlation_matrix():
    matrix = np.array([[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]])
    sde = {"model": "brownian", "sigma": [1, 2, 0.5], "mu": [0.1, 0, 0], "correlation": matrix}
    loadings = np.array([0.5, -0.4, 0.5])
    spread, underlying = math.sqrt(loadings @ matrix @ loadings), "0.5*x1 - 0.2*x2 + x3"
    heights = np.linspace(0, 8, 80_001)
    highest = np.sum(1 - maximum_cdf(heights[1:] - 5e-5, 0.05, spread)) * 1e-4
    assert_estimates(problem(sde, "lookback", strike=0, underlying=underlying), highest, 5e-4)
    digital = problem(sde, "digital", set=f"{underlying} > 0.2")
    assert estimate(digital, 1e-3, estimator="conditional").value == pytest.approx(
        norm.sf(0.15 / spread)
    )


@pytest.mark.parametrize(
    ("kind", "beta"),
    [("call", 2), ("asian", 2), ("lookback", 2), ("barrier", 1.5), ("digital", 1.5)],
)
@pytest.mark.parametrize("more", [{}, {"levels": {"refinement": 3}}], ids=["2", "3"])
def test_the_coarse_path_is_coupled_and_consistent(kind, beta, more):
    tables = levels(KNOWN[kind].spec | more, 6 if more else 9, 40_000)
    rates = tables["rates"].iloc[0]
    assert rates.beta_theory == beta
    # Finite levels bend a rate by 0.1. A barrier's comes down from 2, and is 1.8 on levels 3 to 6.
    room = 0.15 + 3 * rates.beta_se
    assert beta - room < rates.beta < (2 if kind == "barrier" else beta) + room
    assert tables["convergence"].consistency.max() < 1


@pytest.mark.parametrize("kind", ["asian", "lookback", "barrier"])
def test_bridge_agrees_across_schemes_for_noise_that_does_not_commute(kind):
    spec = {
        "sde": HESTON,
        "payoff": KNOWN[kind].spec["payoff"] | ({"strike": 100} if kind == "asian" else {}),
    }
    a, b = (estimate(spec, 0.03, scheme=scheme) for scheme in ("euler", "antithetic_milstein"))
    assert_agree(a.value, a.rmse, b.value, b.rmse)


@pytest.mark.parametrize(("kind", "eps"), [("asian", 1e-3), ("lookback", 0.2), ("barrier", 0.05)])
def test_plain_converges_to_the_same_price(kind, eps):
    assert_estimates(*KNOWN[kind][:2], eps, scheme="euler", estimator="plain")


def test_only_the_needed_random_numbers_are_drawn():
    work = {
        kind: list(
            levels(KNOWN[f"basket {kind}"].spec, 2, 10, levels={"h0": 1})["convergence"].work
        )
        for kind in KINDS
    }
    assert work == {
        "call": [5, 10, 20],
        "asian": [6, 12, 24],
        "lookback": [6, 12, 24],
        "barrier": [5, 10, 20],
        "digital": [0, 5, 15],
    }


def test_multilevel_saves_work():
    row = mlmc_cli.load(KNOWN["lookback"].spec).complexity([0.01]).table.iloc[0]
    assert row.savings == pytest.approx(row.single_level_work / row.work)
    assert row.savings > 50


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (
            problem(BASKET, "digital", set="max(x) > 100") | {"estimator": "conditional"},
            "half-space.*branching",
        ),
        (
            KNOWN["digital"].spec | {"estimator": "conditional", "scheme": "antithetic_milstein"},
            "twin.*branching",
        ),
        (KNOWN["cube 1"].spec | {"estimator": "branching"}, "only for.*splitting"),
        (KNOWN["call"].spec | {"estimator": "bridge"}, "only for.*plain"),
        (KNOWN["cube 1"].spec | {"scheme": "antithetic_milstein"}, "twin.*euler"),
        (KNOWN["clark-cameron x2"].spec | {"scheme": "milstein"}, "commute.*antithetic_milstein"),
    ],
)
def test_an_unsound_method_is_refused_with_an_alternative(spec, words):
    with pytest.raises(mlmc_cli.SpecError, match=words):
        mlmc_cli.load(spec)


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        (KNOWN["basket digital"].spec, ("milstein", "conditional")),
        (problem(BASKET, "digital", set="max(x) > 100"), ("milstein", "branching")),
        (KNOWN["heston digital"].spec, ("antithetic_milstein", "branching")),
        (KNOWN["call"].spec, ("milstein", "plain")),
        (KNOWN["barrier"].spec, ("milstein", "bridge")),
        (KNOWN["cube 3"].spec, ("euler", "splitting")),
    ],
)
def test_what_auto_picks_for_a_study_of_levels(spec, method):
    (case,) = mlmc_cli.load(spec)._unchanged
    assert (case.method.setup.scheme.name, case.method.estimator.name) == method
    assert not case.method.sobol
