import json

import numpy as np
import pytest

import mlmc_cli
from validation.problems.base import mean_of
from validation.problems.papers import KNOWN, call

CALL = KNOWN["call"].spec


@pytest.mark.parametrize(
    "more", [{}, {"sampling": "random", "scheme": "milstein"}], ids=["auto", "random"]
)
def test_a_sweep_is_right_and_smoother_than_its_error(more):
    spec = CALL | more | {"sweep": {"payoff.strike": {"from": 89, "to": 111, "count": 12}}}
    found = mlmc_cli.load(spec).sweep(0.02).table
    errors = found.value - [call(strike=each) for each in found["payoff.strike"]]
    assert list(found)[:3] == ["label", "payoff.strike", "value"]
    assert np.abs(errors).max() < 0.06
    assert np.abs(np.diff(errors, 2)).max() < 0.2 * 0.02


def test_a_sweep_goes_on_past_a_point_that_fails(mlmc, tmp_path):
    spec = CALL | {
        "derivative": "sde.x0",
        "sweep": {"sde.sigma": [0.2, -1], "payoff.side": ["call", "put"]},
    }
    done = mlmc("sweep spec.yaml --eps 1e-3 --json --out o", json.dumps(spec))
    assert done.status == 3
    assert [row["value"] for row in done.json["results"]] == [
        pytest.approx(0.6368, abs=3e-3),
        pytest.approx(-0.3632, abs=3e-3),
        None,
        None,
    ]
    assert "sde.sigma = -1" in done.json["warnings"][0]
    assert mlmc("report o").status == 0


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"sde.x0": {"from": 1, "to": 2, "count": 1e12}}, "2,500 points"),
        ({"strike": [1]}, "payoff.strike"),
        ({}, "no sweep"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, message):
    with pytest.raises(mlmc_cli.SpecError, match=message):
        mlmc_cli.load(CALL | {"sweep": sweep}).sweep()


def test_rtol_is_a_share_of_the_value_and_the_looser_goal_counts():
    spec, right, _ = KNOWN["rare digital"]
    found = mlmc_cli.load(spec).estimate(rtol=0.01).table.iloc[0]
    assert found.converged
    assert found.rmse <= 0.01 * found.value
    assert abs(found.value - right) < 0.03 * right
    assert mlmc_cli.load(spec).estimate(1e-3, rtol=0.01).table.eps[0] == 1e-3


@pytest.mark.parametrize("sampling", ["auto", "random"])
@pytest.mark.parametrize("value", ["x", "x > 50"])
def test_rtol_on_a_value_of_zero_ends_and_says_why(sampling, value):
    result = mlmc_cli.load(
        {"sde": "brownian", "payoff": mean_of(value), "sampling": sampling}
    ).estimate(rtol=0.01)
    assert not result.converged
    assert "cannot be told from 0" in result.warnings[0]


@pytest.mark.parametrize("name", ["call", "basket barrier", "cube 3"])
@pytest.mark.parametrize("budget", [7e5, 3e7])
def test_a_budget_is_mostly_spent_and_never_overdrawn(name, budget):
    spec, right, error = KNOWN[name]
    found = mlmc_cli.load(spec).estimate(budget=budget).table.iloc[0]
    assert 0.5 * budget <= found.work <= 1.1 * budget
    assert abs(found.value - right) < 3 * found.rmse + error


@pytest.mark.parametrize(
    ("key", "values", "column"),
    [
        ("seed", [1, 2, 3], "value"),
        ("estimate.eps", [0.1, 0.01, 0.001], "eps"),
        ("estimate.budget", [1e5, 1e6, 1e7], "work"),
        ("levels.min", [2, 7, 9], "max_level"),
    ],
)
def test_each_point_uses_its_own_settings(key, values, column):
    spec = {
        "sde": {"model": "gbm", "x0": 100, "sigma": 0.2},
        "payoff": {"type": "asian", "strike": 100},
        "estimate": {"eps": 0.05},
    }
    table = mlmc_cli.load(spec | {"sweep": {key: values}}).sweep().table
    assert table[column].nunique() == 3
    assert table.converged.all()
