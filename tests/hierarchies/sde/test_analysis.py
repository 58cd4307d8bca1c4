import json

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.errors import NumericalError
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec
from tests.support import assert_estimates
from validation.problems import PROBLEMS
from validation.problems.base import gbm, mean_of, pays, scalar


def case_of(sde, payoff=None, **more):
    return Case.of(Spec.model_validate({"sde": sde, "payoff": payoff or mean_of("y"), **more}))


@pytest.mark.parametrize(
    ("drift", "noise", "alpha"),
    [
        (0, "1 + (y > 1.2)", 0.5),
        (0, "1 + (y > 40)", 1),
        ("-sign(y)", 1, 0.75),
        ("-floor(y)", 1, 0.75),
        ("-abs(y)", 1, 1),
        (0, "sqrt(1 + y^2)", 1),
        ("1 - y", "2*sqrt(y)", 0.5),
        ("3*(1 - y)", "0.5*sqrt(y)", 1),
        (0, "0.2*y*(y > 0)", 1),
        ("1/y", 1, 0.5),
        ("1/y", 0.1, 1),
        ("sin(y - 1.1)/(y - 1.1)", 1, 1),
        ("y^8/(1 + y^8)", 1, 1),
    ],
)
def test_rates_are_lowered_only_where_paths_reach_the_roughness(drift, noise, alpha):
    assert case_of(scalar(1, drift, noise)).method.rates.alpha == alpha


@pytest.mark.parametrize("estimator", ["survival", "splitting", "events"])
@pytest.mark.parametrize(
    ("domain", "alpha"),
    [("0 < y < 1.2", 0.5), ("0.01 < y < 1.2", 0.5), ("0 <= y < 1.2", 1), ("1/y < 9", 1)],
)
def test_a_wall_hides_the_crossings_of_an_edge_that_lies_on_it(estimator, domain, alpha):
    sde, payoff = scalar(0.6, 0, 0.1, reflect={"y": [0, "inf"]}), pays("exit_time", domain=domain)
    if estimator == "events":
        sde["jumps"] = [{"at": [0.45], "update": {"y": "y + 0.1"}}]
    assert case_of(sde, payoff, horizon=0.7, estimator=estimator).method.rates.alpha == alpha


@pytest.mark.parametrize(
    ("drift", "feature"),
    [
        ("sin(2*pi*t/0.01)", 0.01),
        ("1e6*exp(-((t - 0.3)/1e-6)^2)", 4e-6),
        ("(t > 0.5)*(t < 0.50001)", 1e-5),
        ("t > 0.699", 1e-3),
    ],
)
def test_the_resolving_step_is_a_little_below_the_feature(drift, feature):
    step = case_of(scalar(0, drift, 1), horizon=0.7).method.analysis.time_scale.step
    assert feature / 12 < step <= feature


@pytest.mark.parametrize(
    ("limit", "named"), [({"levels": {"max": 3}}, "levels.max"), ({"max_work": 1e5}, "max_work")]
)
def test_a_level_that_may_not_be_seen_is_not_converged(limit, named):
    spec = {"sde": scalar(0, "sin(2048*pi*t) - y^3", 0.01), "payoff": mean_of("y"), **limit}
    result = mlmc_cli.load(spec).estimate(0.01)
    assert not result.converged
    assert not result.table.converged[0]
    assert all(part in result.warnings[0] for part in ("sde.drift.y", named))


def test_a_cap_below_the_steps_that_little_noise_needs_is_not_converged():
    result = mlmc_cli.load(PROBLEMS["quiet growth"].spec | {"levels": {"max": 2}}).estimate()
    assert not result.converged
    assert "levels.max" in result.warnings[0]


def test_ordinary_noise_asks_for_no_finer_step():
    assert case_of(scalar(1, "y - y^3", 0.7)).method.analysis.faithful_step == float("inf")


def test_steps_across_a_pole_are_warned_of_unless_a_wall_stops_them():
    free = case_of(scalar(1.3, "1/(y - 1)", 1))
    assert free.method.rates.alpha == 0.25
    assert "sde.reflect" in free.warnings[0]
    assert not case_of(scalar(1.3, "1/(y - 1)", 1, reflect={"y": [1, "inf"]})).warnings
    assert not case_of(scalar(0.3, "1/y", 1)).warnings


def test_only_a_root_that_stays_negative_is_warned_of():
    (warning,) = Case.of(Spec.model_validate(PROBLEMS["birth and death"].spec)).warnings
    assert "sqrt(d*X)" in warning
    assert "% of the paths" in warning
    for name in "epidemic", "wright and fisher", "heston by hand", "branching process":
        assert Case.of(Spec.model_validate(PROBLEMS[name].spec)).warnings == []


def test_an_explosion_is_still_reported():
    with pytest.raises(NumericalError, match="explodes"):
        mlmc_cli.load(
            {"sde": scalar(1, "y^2", 0.3), "horizon": 3, "payoff": mean_of("y")}
        ).estimate(0.1)


def test_the_record_has_the_first_step_that_the_run_found(mlmc, tmp_path):
    assert (
        mlmc(
            "estimate spec.yaml --no-plot --out o --set scheme=euler",
            json.dumps(PROBLEMS["oscillator"].spec),
        ).status
        == 0
    )
    (spec,) = json.loads((tmp_path / "o/estimate.json").read_text())["specs"]
    assert spec["levels"]["h0"] < 0.1


def test_a_volatility_that_varies_has_a_tail_too():
    spec = {"sde": scalar(100, 0, "4*y*(1 + 0.1*t)"), "payoff": mean_of("y")}
    assert not mlmc_cli.load(spec | {"importance": "off"}).estimate(0.1).converged
    assert_estimates(spec, 100, 0.5)


def test_a_mean_that_no_unshifted_sample_can_see_is_not_converged():
    spec = {"sde": gbm(100, 0.05, 20), "payoff": pays("vanilla", strike=100)}
    assert_estimates(spec, 100 * np.exp(0.05), 1e-3)
    result = mlmc_cli.load(spec | {"importance": "off"}).estimate(1e-3)
    assert not result.converged
    assert "sigma" in result.warnings[0]
    assert "percent" in result.warnings[0]
