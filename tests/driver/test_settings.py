"""The driver's settings, each on a hierarchy that needs it."""

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.driver import settings
from mlmc_cli.driver.hierarchy import Rates
from validation.ablation import OFF
from validation.hierarchies import AWKWARD, Synthetic, errors_and_work
from validation.problems.papers import KNOWN

SLOWER_THAN_PROMISED = Synthetic(
    bias=lambda h: 0.06 * h**0.7, spread=lambda h: h**0.5 / 3, rates=Rates(1, 1)
)


def synthetic(hierarchy, runs):
    return lambda: errors_and_work(hierarchy, 0.01, runs)[0]


def rare_digital():
    spec, right, _ = KNOWN["rare digital"]
    experiment = mlmc_cli.load(spec | {"scheme": "euler", "estimator": "plain"})
    return (experiment.complexity([3e-4], repeats=40).table.value - right) / 3e-4


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("FORECASTS", synthetic(AWKWARD["a bias that changes sign"], 60)),
        ("IMAGINED_EVENTS", rare_digital),
        ("SLOW_START", synthetic(SLOWER_THAN_PROMISED, 300)),
    ],
)
@pytest.mark.slow
def test_the_error_is_larger_without_it(monkeypatch, name, errors):
    with_it = np.square(errors())
    monkeypatch.setattr(settings, name, OFF[name])
    without = np.square(errors())
    noise = np.hypot(with_it.std(), without.std()) / np.sqrt(len(without))
    assert without.mean() > with_it.mean() + 2 * noise


def test_a_run_ends_with_a_margin_below_its_tolerance():
    spec = KNOWN["call"].spec | {"scheme": "euler"}
    assert (mlmc_cli.load(spec).complexity([0.05], repeats=20).table.rmse < 0.95 * 0.05).all()
