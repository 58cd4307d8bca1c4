"""The strong error, the kurtosis's error and the true error of repeated runs."""

import math

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.driver.batches import batches_of, kurtosis_error
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Moments
from mlmc_cli.studies.repeats import summed_up
from tests.support import levels
from validation.problems.base import gbm, mean_of, pays, scalar

PRICE = {"sde": gbm(1.1, 0, 0.3), "horizon": 0.7, "payoff": mean_of("x"), "scheme": "euler"}


def euler_distance(steps):
    """Of a price without drift. Over a coarse step, fine·coarse has the mean of coarse²."""
    fine, coarse = (1 + 0.09 * 0.7 / steps) ** steps, (1 + 0.18 * 0.7 / steps) ** (steps / 2)
    return 1.1 * math.sqrt(fine - coarse)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"payoff": pays("digital", set="x > 1"), "estimator": "branching"},
        {"payoff": pays("lookback", discount_rate="0.1*x"), "derivative": "sde.x0"},
        {"payoff": pays("cdf", of="x", at=[1, 2]), "sampling": "sobol"},
    ],
)
def test_the_strong_error_is_the_schemes_whatever_is_paid(changes):
    found = levels(PRICE | changes | {"levels": {"h0": 0.35}}, 3, 8192)["convergence"]
    assert math.isnan(found.strong_error[0])
    for row in found[1:].itertuples():
        assert abs(row.strong_error - euler_distance(2 << row.level)) < 4 * row.strong_error_se


@pytest.mark.parametrize(
    ("changes", "order"),
    [
        ({}, 0.5),
        ({"scheme": "milstein"}, 1),
        ({"sde": "clark_cameron", "payoff": mean_of("x2"), "scheme": "antithetic_milstein"}, 0.5),
        ({"sde": scalar(1, 0, "0.4*y", jumps=[{"rate": 1, "update": {"y": "y/2"}}])}, 0.5),
    ],
)
def test_the_strong_order_is_the_theorys(changes, order):
    assert levels(PRICE | changes, 6, 8192)["rates"].strong_order[0] == pytest.approx(
        order, abs=0.1
    )


def test_exact_steps_and_stopped_paths_have_no_strong_order():
    exact = levels(PRICE | {"scheme": "exponential"}, 2, 256)
    stopped = levels(PRICE | {"payoff": pays("exit_time", domain="x < 1.5")}, 2, 256)
    assert exact["convergence"].strong_error[1:].tolist() == [0, 0]
    assert stopped["convergence"].strong_error.isna().all()
    assert math.isnan(exact["rates"].strong_order[0])


@pytest.mark.parametrize("count", [2, 17, 1000, 8192, 100_000])
def test_batches_cover_their_range(count):
    batches = list(batches_of(Chunk("levels", 1, 0, count), 2))
    assert [each.start for each in batches] == [0, *(each.end for each in batches[:-1])]
    assert batches[-1].end == count
    assert len(batches) >= min(8, count // 2)


@pytest.mark.parametrize("law", ["normal", "rare", "of several sizes"])
def test_the_error_of_a_kurtosis_is_its_spread(law):
    rng = np.random.default_rng(3)
    values = rng.standard_normal((200, 20_000))
    values = values if law == "normal" else (values > 2.5) * (values if law != "rare" else 1.0)
    values *= rng.exponential(size=values.shape) ** 0.5 if law == "of several sizes" else 1
    batches = [Moments.of(values[:, a:b]) for *_, a, b in batches_of(Chunk("", 0, 0, 20_000))]
    reported = math.sqrt(np.mean(kurtosis_error(batches) ** 2))
    # The spread of 200 values is known to about 6%.
    assert reported == pytest.approx(Moments.of(values).kurtosis.std(), rel=0.2)


def test_repeats_are_summed_up():
    runs = [
        {"eps": 1, "work": work, "value": 5 + error, "error": error}
        | {"interval_low": 3 + error, "interval_high": 7 + error}
        for work, error in ((10, 1), (14, -3))
    ]
    assert summed_up(runs) == pytest.approx(
        {"eps": 1, "repeats": 2, "work": 12, "work_se": 2, "true_rmse": 5**0.5}
        | {"true_rmse_se": 4 / (2 * 5**0.5), "true_bias": -1, "coverage": 0.5}
    )


def test_the_true_error_needs_the_right_mean():
    tables = mlmc_cli.load(PRICE | {"expect": {"value": 1.1}}).complexity([0.02, 0.01], 3).tables
    assert np.allclose(tables["complexity"].error, tables["complexity"].value - 1.1)
    assert tables["complexity_summary"].repeats.tolist() == [3, 3]
    spread = mlmc_cli.load(PRICE | {"expect": {"value": 0.3}, "statistics": "sd"}).complexity(
        [0.02]
    )
    assert "true_rmse" not in spread.tables["complexity_summary"]
    assert any("no true error" in warning for warning in spread.warnings)
