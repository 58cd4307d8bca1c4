"""Models with jumps. tests/test_fields.py has more of their values."""

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.errors import MlmcError
from tests.support import assert_estimates, levels
from validation.problems import PROBLEMS
from validation.problems.base import mean_of, scalar
from validation.problems.jumps import CALL, MERTON, TYPED, counts, jump


def test_milstein_keeps_its_rate_with_jumps_at_a_constant_rate():
    spec = {"sde": TYPED, "payoff": CALL, "horizon": 0.7, "scheme": "milstein"}
    rates = levels(spec, 7, 4e4)["rates"].iloc[0]
    assert rates.beta == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("name", ["shot noise", "a dividend", "a count that is reset"])
def test_each_trigger_on_the_numpy_backend(name):
    _, spec, right = PROBLEMS[name]
    assert_estimates(spec, right(), 8 * spec["estimate"]["eps"], backend="numpy")


@pytest.mark.parametrize(
    ("sde", "words"),
    [
        (counts({"y": 1}, jump("rate", -2, y="y + 1")), "cannot be negative"),
        (counts({"y": 2.5}, jump("rate", "9*y", y="y - 1")), "negative"),
        (counts({"y": 2}, jump("rate", "y^2", y="2*y")), "pile up|not finite"),
        (scalar(0, 2, 0.1, jumps=[jump("when", "y > 1", y="y + 1")]), "still holds"),
        (counts({"y": 0}, jump("rate", 1e15, y="y + uniform(0, 1)")), "max_work|pile up"),
    ],
)
def test_a_bad_model_gets_a_clear_error(sde, words):
    with pytest.raises(MlmcError, match=words):
        mlmc_cli.load({"sde": sde, "payoff": mean_of("y")}).estimate(0.1)


def test_a_change_that_is_typed_as_an_update_is_warned_of():
    spec = {"sde": counts({"y": 9}, jump("rate", 2, y="-1")), "payoff": mean_of("y")}
    assert "write y: y - 1" in mlmc_cli.load(spec, backend="numpy").estimate(0.5).warnings[0]


@pytest.mark.parametrize("method", [{}, {"estimator": "plain"}])
def test_the_picture_of_a_path_shows_its_jumps(method):
    sde = MERTON | {"sigma": 1e-3, "mu": 0, "jump_rate": 9, "jump_mean": 0}
    drawn = mlmc_cli.load({"sde": sde, "payoff": CALL} | method).paths().table
    fine = drawn[drawn.path == "fine"]
    assert fine.x1.iloc[0] == pytest.approx(96)
    assert np.abs(np.diff(np.log(fine.x1))).max() > 0.1


def test_a_drift_of_zero_stands_for_every_component():
    decay = [{"rate": "1.3*a", "update": {"a": "a - 1", "b": "b + 1"}}]
    sde = {
        "model": "custom",
        "state": {"a": 10, "b": 0},
        "drift": 0,
        "diffusion": 0,
        "jumps": decay,
    }
    spec = {"sde": sde, "horizon": 0.7, "payoff": {"type": "european", "value": "b"}}
    row = mlmc_cli.load(spec, workers=1).estimate(0.02).table.iloc[0]
    assert abs(row.value - 10 * (1 - np.exp(-1.3 * 0.7))) < 4 * row.standard_error


def test_a_rate_of_minus_zero_is_no_negative_rate():
    sde = counts({"n": 4}, jump("rate", "2*n*(n - 1)", n="n - 2"))
    spec = {"sde": sde, "horizon": 0.7, "payoff": mean_of("n < 0.5")}
    assert_estimates(spec, 1 - (24 * np.exp(-2.8) - 4 * np.exp(-16.8)) / 20, 0.01, backend="numpy")


@pytest.mark.parametrize(("update", "converges"), [("1000*y", True), ("y + 1e12", False)])
def test_a_jump_beyond_any_samples_stops_a_run_only_if_it_matters(update, converges):
    sde = scalar(1, 0, 0.1, jumps=[jump("rate", 1e-12, y=update)])
    spec = {"sde": sde, "horizon": 0.7, "payoff": mean_of("y")}
    result = mlmc_cli.load(spec, backend="numpy").estimate(0.01)
    assert result.converged == converges
    assert converges or "very rare outcomes" in result.warnings[0]


def test_a_large_payoff_that_no_sample_can_meet_is_named():
    queue = counts({"n": 1}, jump("rate", "n", n="n + 1"), jump("rate", "2*n", n="n - 1"))
    payoff = {"type": "feynman_kac", "domain": "0 < n < 40", "source": "n", "boundary": "1e9*n"}
    result = mlmc_cli.load({"sde": queue, "horizon": "inf", "payoff": payoff}).estimate(0.2)
    assert "no sample came near" in result.warnings[0]
