import math

import numpy as np
import pytest

import mlmc_cli
from tests.support import assert_estimates, estimate, levels
from validation.problems.papers import CIR, HESTON, KNOWN, cir_cdf, problem


def custom(state, drift, diffusion, **more):
    return {"model": "custom", "state": state, "drift": drift, "diffusion": diffusion, **more}


@pytest.mark.parametrize(
    ("name", "sde"),
    [
        (
            "gbm digital, 2 assets",
            custom(
                {"a": 1, "b": 1},
                {"a": "r*a", "b": "r*b"},
                {"a": "0.2*a", "b": "b/5"},
                parameters={"r": 0.05},
                correlation=0.51,
            ),
        ),
        ("clark-cameron min", custom({"u": 0, "w": 0}, {}, {"u": [1, 0], "w": [0, "u"]})),
    ],
)
def test_a_model_written_out_has_the_built_in_statistics(name, sde):
    built_in, written = (
        levels(KNOWN[name].spec | more, 3, 20_000)["convergence"] for more in ({}, {"sde": sde})
    )
    for column in "mean", "variance", "work":
        np.testing.assert_allclose(written[column], built_in[column], rtol=1e-9)


def test_heston_digital_with_nothing_but_equation_and_payoff():
    assert_estimates(*KNOWN["heston digital"][:2], 5e-4)


def test_ornstein_uhlenbeck_second_moment():
    sde = {"model": "ornstein_uhlenbeck", "x0": 2, "kappa": 30, "theta": 1, "sigma": 3}
    assert_estimates(problem(sde, "european", value="x^2"), 1 + 9 / 60, 2e-3)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_cir_has_its_chi_squared_law(scheme):
    assert_estimates(*KNOWN["cir digital"][:2], 1e-3, scheme=scheme)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_cir_with_the_feller_condition_broken(scheme):
    entries = CIR | {"sigma": 0.9}
    result = mlmc_cli.load(
        problem({"model": "cir", **entries}, "digital", set="x <= 0.05") | {"scheme": scheme}
    ).estimate(3e-3)
    assert "Feller" in result.warnings[0]
    assert abs(result.table.value[0] - cir_cdf(0.05, **entries)) < 9e-3


def test_heston_with_the_feller_condition_broken_keeps_its_mean_variance():
    sde = HESTON | {"kappa": 1, "xi": 1, "v0": 0.09}
    assert_estimates(problem(sde, "european", value="v"), 0.04 + 0.05 * math.exp(-1), 5e-4)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "antithetic_milstein"])
def test_coefficients_that_depend_on_time(scheme):
    sde = custom({"y": 1}, {"y": "cos(t)*y"}, {"y": "0.3*t*y"})
    right = math.exp(2 * math.sin(2) + 0.09 * 8 / 3) + 2
    assert_estimates(
        problem(sde, "european", value="y^2 + t"), right, 0.01, horizon=2, scheme=scheme
    )


@pytest.mark.parametrize(
    ("diffusion", "correlation", "scheme", "beta"),
    [
        ({"a": ["0.3*a", "0.4*a"], "b": ["b/2", "0.1*b"]}, 0.4, "milstein", 2),
        ({"a": ["0.3*b", "0.6*b"], "b": ["sin(a)/4", "sin(a)/2"]}, 0, "milstein", 2),
        ({"a": ["0.5*cos(b)", 0.2], "b": [0, "0.5*a"]}, -0.5, "antithetic_milstein", 2),
    ],
)
def test_auto_tests_commutativity_and_reaches_second_order(diffusion, correlation, scheme, beta):
    sde = custom({"a": 1, "b": 1}, {}, diffusion, correlation=correlation)
    spec = problem(sde, "european", value="sin(a) + a*b")
    assert mlmc_cli.load(spec).complexity([1.0])._last.specs[0]["scheme"] == scheme
    assert levels(spec, 6, 200_000)["rates"].beta[0] == pytest.approx(beta, abs=0.15)


def test_perfect_correlation_makes_the_assets_one():
    for correlation in 1, np.ones((5, 5)):
        sde = {"model": "gbm", "dimension": 5, "sigma": 0.2, "correlation": correlation}
        assert abs(estimate(problem(sde, "european", value="max(x) - min(x)"), 1e-3).value) < 1e-12
