"""A new scheme or payoff is one file."""

import math

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.spec.schema import ENTRIES
from tests.support import DATA
from validation.problems.papers import ASSET, call


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    for kind in ENTRIES.values():
        monkeypatch.setattr(kind.registry, "entries", dict(kind.registry.entries))


def plugin(name, folder):
    (folder / name).write_bytes((DATA / "plugins" / name).read_bytes())
    return [folder / name]


def test_a_scheme_with_noise_of_its_own(tmp_path, backend):
    spec = {
        "sde": {"model": "ornstein_uhlenbeck", "x0": 0.3, "kappa": 1, "theta": 0, "sigma": 1},
        "horizon": 0.7,
        "payoff": {"type": "european", "value": "x^2"},
        "scheme": "with_area",
    }
    experiment = mlmc_cli.load(spec, plugins=plugin("own_noise.py", tmp_path), backend=backend)
    right = 0.09 * math.exp(-1.4) - math.expm1(-1.4) / 2
    assert abs(experiment.estimate(2e-3).table.value[0] - right) < 6e-3
    assert experiment.convergence(5, 1e4).tables["rates"].beta[0] > 3.5  # Euler's is 2


@pytest.mark.parametrize("method", [{}, {"scheme": "euler", "estimator": "branching"}])
def test_a_payoff_with_two_outputs(tmp_path, method):
    payoff = {"type": "call_and_put", "strike": 100, "discount_rate": 0.05}
    spec = {"sde": ASSET, "payoff": payoff, **method}
    table = mlmc_cli.load(spec, plugins=plugin("two_outputs.py", tmp_path)).estimate(0.03).table
    assert list(table.output) == ["call", "put"]
    assert np.abs(table.value - [call(), call() - 100 + 100 * math.exp(-0.05)]).max() < 0.09
