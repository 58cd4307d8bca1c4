"""Models with jumps. tests/test_fields.py has more of their values."""

import numpy as np
import pytest

import mlmc_cli
from benchmarks.fields import PROBLEMS
from benchmarks.fields.base import mean_of, scalar
from benchmarks.fields.jumps import CALL, MERTON, TYPED, counts, jump
from mlmc_cli.errors import MlmcError
from tests.support import assert_estimates, levels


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
