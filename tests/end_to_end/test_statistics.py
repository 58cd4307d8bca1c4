"""Spreads, quantiles, curves over time and long-run means."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import mlmc_cli
from tests.support import assert_estimates
from validation.problems import PROBLEMS
from validation.problems.base import gbm, mean_of, pays, scalar

WALK = {"sde": {"model": "brownian", "x0": 0.3}, "horizon": 0.7}


def test_a_quantile_in_a_gap_has_a_true_interval_or_is_not_converged():
    spec = WALK | {"payoff": mean_of("x + 10*(x > 0.3)"), "statistics": ["quantile(0.5)"]}
    for seed in range(5):
        row = mlmc_cli.load(spec | {"seed": seed, "max_work": 1e8}).estimate(0.01).table.iloc[0]
        assert not row.converged or row.interval_low <= 0.3 <= row.interval_high


def test_a_quantile_on_an_atom():
    spec = WALK | {"payoff": mean_of("max(x, 0.5)"), "statistics": ["quantile(0.3)"]}
    row = mlmc_cli.load(spec).estimate(1e-3).table.iloc[0]
    assert row.converged
    assert row.value == pytest.approx(0.5, abs=1e-3)


def test_a_fan_over_times_off_the_grid_is_saved_and_drawn_again(mlmc):
    spec = (
        "sde: {model: brownian, x0: 0.3}\nhorizon: 0.7\nestimate: {eps: 0.005}\n"
        "payoff: {type: european, value: x, times: [0.13, 0.5, 0.7]}\n"
        "statistics: [quantile(0.1), quantile(0.9), sd]\n"
    )
    for row in mlmc("estimate spec.yaml --json --no-plot", spec).json["results"]:
        spread = np.sqrt(row["time"])
        right = {"sd": spread, "quantile(0.1)": norm.ppf(0.1, 0.3, spread)}
        assert row["value"] == pytest.approx(
            right.get(row["statistic"], norm.ppf(0.9, 0.3, spread)), abs=0.0175
        )
    assert "estimate.png" in mlmc("plot results").out


@pytest.mark.parametrize(
    "sde", [scalar(0.3, 0, 1), scalar(-1, "y - y^3", 0.1)], ids=["a walk", "wells never crossed"]
)
def test_an_equation_that_does_not_settle_gives_no_converged_value(mlmc, sde):
    spec = {"sde": sde, "payoff": pays("stationary", value="y + y^2"), "max_work": 3e8}
    done = mlmc("estimate spec.yaml --eps 0.02 --no-plot", json.dumps(spec))
    assert done.status == 3
    assert any(words in done.err for words in ("not settled", "caught in wells"))


def test_a_spec_without_the_new_keys_keeps_its_columns():
    table = mlmc_cli.load({"sde": gbm(1, 0, 0.2), "payoff": mean_of("x")}).estimate(0.01).table
    assert list(table)[:4] == ["label", "value", "eps", "rmse"]
    assert list(table)[-3:] == ["sampling", "importance", "audit_work"]


def test_a_run_is_lengthened_when_the_start_seems_to_show():
    _, spec, right = PROBLEMS["long run well"]
    assert_estimates(spec, right(), 5e-3, seed=4)  # on this seed, noise makes it seem so
