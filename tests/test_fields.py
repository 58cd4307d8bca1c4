"""A quick selection of the problems that `make calibration` runs over many seeds."""

import numpy as np
import pytest

import mlmc_cli
from benchmarks.fields import PROBLEMS

SELECTION = {
    "birth and death": 4,
    "double knock out": 3,
    "double well": 3,
    "epidemic": 3,
    "escape from a well": 3,
    "fast forcing": 1,
    "late volatility": 2,
    "one touch": 3,
    "one touch by time": 3,
    "oscillator": 2,
    "predator and prey": 8,
    "two volatilities": 4,
    "drug bolus": 1,
    "current pulse": 3,
    "tightening trap": 1,
    "branching process": 3,
    "deadline": 3,
    "no touch": 3,
    "half heated disc": 2,
    "two scales": 2,
    "barrier that steps down": 2,
    "perpetual put": 8,
}


@pytest.mark.parametrize("name", SELECTION)
def test_a_users_problem_comes_out_right(name):
    _, spec, right = PROBLEMS[name]
    eps = float(spec["estimate"]["eps"]) * SELECTION[name]
    found = mlmc_cli.load(spec).estimate(eps).table
    assert found.converged.all()
    assert np.abs(found.value - right()).max() <= 3 * eps
