"""The samples and the levels that reach a tolerance, against Giles's formula."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from mlmc_cli.driver.allocation import allocate, optimal_counts, variance_budget, wanted_counts
from mlmc_cli.driver.source import Source
from tests.driver.parts import regular
from validation.hierarchies import Synthetic

VARIANCES, COSTS = np.array([9.0, 4.0, 1.0]), np.array([1.0, 4.0, 16.0])


def test_the_counts_are_lagranges():
    counts = optimal_counts(1000 * VARIANCES[:, None], COSTS, np.ones(3))
    assert counts == approx([33_000, 11_000, 2750], abs=1)  # √(V/C)·Σ√(V·C)


def test_a_level_with_ample_samples_relieves_the_others():
    counts = optimal_counts(1000 * VARIANCES[:, None], COSTS, np.array([90_000.0, 1, 1]))
    assert counts == approx([90_000, 8000 / 0.9, 2000 / 0.9], abs=1)


def test_every_output_gets_its_tolerance():
    shares = 1000 * np.array([[9.0, 1], [4, 1], [1, 9]])
    totals = (shares / optimal_counts(shares, COSTS, np.ones(3))[:, None]).sum(axis=0)
    assert totals.max() == approx(1, abs=1e-3)


def test_the_bias_takes_its_part_of_the_aim():
    assert variance_budget(np.array([0.0, 0.6, 2.0]), 1.0) == approx([1, 0.64, 0.5])


@pytest.mark.parametrize("eps", [1e-2, 1e-3, 1e-5])
def test_levels_are_added_until_the_error_is_within_the_aim(eps):
    state = replace(regular(Synthetic(), 4), counts=np.full(5, 8.0))
    counts = allocate(Source(Synthetic()), state, eps).counts
    variance, bias = (4.0 ** -np.arange(len(counts)) / counts).sum(), 2.0 ** (1 - len(counts))
    assert bias < eps < 20 * bias
    assert 0.6 * eps**2 < variance + bias**2 <= 0.86 * eps**2


def test_a_run_stops_at_its_aim_and_not_before():
    source, state = Source(Synthetic()), regular(Synthetic(), 16, count=10**4)
    error = math.sqrt(state.squared_error[0])
    assert wanted_counts(source, state, 1.1 * error, final=True) is None
    assert wanted_counts(source, state, error, final=True)[0] > 10**4
