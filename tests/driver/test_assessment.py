"""The bias and the variances, from moments that are given."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mlmc_cli.driver.assessment import assess, with_sobol_gain
from mlmc_cli.driver.bias import remaining_bias
from mlmc_cli.driver.decay import Decay, Fit, observed_decay
from mlmc_cli.driver.goals import Goal, why_missed
from mlmc_cli.driver.hierarchy import Ladder, Rates
from mlmc_cli.driver.loop import concluded
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.driver.restarts.residual import residual_bias
from mlmc_cli.driver.source import Source
from tests.driver.parts import moments, regular, tally
from validation.hierarchies import Synthetic


def bias_of(means, errors=1e-9, ratio=0.5):
    means = np.array(means, float)[:, None]
    decay = Decay(np.full(200, ratio), Fit())
    return remaining_bias(means, errors + 0 * means, 0 * means, decay, Rates(1, 1))[0]


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_the_bias_is_the_sum_of_all_later_means(alpha):
    means = 3 * 2.0 ** (-alpha * np.arange(5))
    assert bias_of(-means, ratio=2**-alpha) == approx(means[-1] / (2**alpha - 1))


def test_a_mean_that_passes_through_zero_is_not_believed():
    assert bias_of([9, 0.8, 0.4, 0]) == approx(0.2)


def test_a_mean_that_is_lost_in_noise_leaves_the_forecast():
    errors = np.array([[1e-9], [1e-9], [1e-9], [5.0]])
    assert bias_of([9, 0.8, 0.4, 4], errors) == approx(0.2, rel=0.1)


def test_a_noisy_mean_of_zero_leaves_a_bias():
    assert bias_of([9, 0], 0.1) == approx(0.03)


def test_one_level_shows_no_bias():
    assert bias_of([9]) == math.inf


def test_the_error_joins_the_variances_and_the_bias():
    state = regular(Synthetic(), 6)
    assert state.bias == approx([2.0**-6], rel=0.02)
    assert state.squared_error == approx(4 / 3 * 1e-8 + state.bias**2, rel=1e-6)


def test_a_rate_that_stays_below_the_theorys_is_followed():
    means = 2.0 ** (-0.6 * np.arange(8))[:, None]
    decay = observed_decay(2, 1.0, means, 1e-6 * means)
    assert decay.fit.power == approx(0.6)
    assert decay.ratios[8] == approx(2**-0.6, rel=0.02)


def test_a_slow_rate_is_followed_where_no_single_level_shows_it():
    means = 2.0 ** (-0.5 * np.arange(10))[:, None]
    decay = observed_decay(2, 1.0, means, 0.15 * means)
    assert decay.tail(9) == approx(1 / (2**0.5 - 1), rel=0.05)


def test_a_slow_start_that_has_ended_is_not_carried_on():
    means = 2.0 ** -np.array([0, 0.2, 0.4, 0.6, 0.8, 1, 2, 3])[:, None]
    assert observed_decay(2, 1.0, means, 0.02 * means).tail(7) < 1.1


def test_a_hump_on_coarse_levels_is_no_slow_rate():
    means = np.array([2e4, 0.9, 44, 38, 24, 14, 8.6, 3.8])[:, None]
    errors = np.array([0.05, 0.05, 0.1, 0.2, 0.7, 1, 1, 1])[:, None]
    assert observed_decay(2, 1.0, means, errors).tail(7) < 1.4


def test_a_level_that_has_met_no_event_gets_four_imagined_ones():
    state = assess(Synthetic(spread=lambda h: 5), [tally(1000, 0, 0)])
    assert state.variances[0] == approx([4 * 25 / 1000])


def test_a_residual_counts_where_it_stands_clear_of_the_noise():
    tallies = [tally(10**4, 1, 1, residual=moments(10**4, mean, 0)) for mean in (-0.2, 0.1)]
    state = assess(Synthetic(), tallies)
    noise = math.sqrt(state.sampling_variance[0])
    assert residual_bias(tallies, state) == approx([0.1 - noise / 2])
    assert concluded(Source(Synthetic()), tallies, Goal(9.0)).assessment.bias == approx(
        np.hypot(state.bias, 0.1 - noise / 2)
    )


def test_pooled_moments_are_those_of_all_the_samples():
    values = np.random.default_rng(0).exponential(size=(2, 300)) + np.array([[1e6], [0]])
    values[:, :70] += 3
    pooled = Moments.pooled([Moments.of(values[:, :70]), Moments.of(values[:, 70:])])
    assert pooled.mean == approx(values.mean(axis=1))
    assert pooled.variance == approx(values.var(axis=1, ddof=1))
    assert pooled.kurtosis == approx(stats.kurtosis(values, axis=1, fisher=False))


def test_scramblings_are_tallied_apart():
    rows = dict.fromkeys(("correction", "fine"), np.arange(8.0)[None])
    assert Tally.of(rows, Cost(), scramblings=4).variance_between_scramblings == approx([5 / 3 * 2])


def test_on_coarse_levels_a_mean_of_zero_may_have_cancelled():
    means, variances = np.array([[9.0], [0], [0]]), np.array([[9.0], [16], [4]])
    found = remaining_bias(
        means, 0 * means, variances, Decay(np.full(200, 0.5), Fit()), Rates(1, 2)
    )
    assert found == approx([0.05 * 2])


def test_a_noisy_residual_needs_samples_of_its_own():
    class Alone(Synthetic):
        ladder = Ladder(exact=True, noisy_residual=True)

    state = assess(Alone(), [tally(10**8, 1, 3, residual=moments(10**8, 0, 5))])
    assert state.variances[0] == approx([3 + 2 * 5])


def test_sobol_points_keep_the_allowance_for_missed_events():
    means = Moments.of_constants(3200, np.tile([0.01, -0.01], 16))
    between = 1e-4 * 32 / 31 * 100
    found = with_sobol_gain(
        [tally(3200, 0, 1, scramblings=means)], np.array([[1.0]]), np.array([[1.5]])
    )
    assert found[0] == approx([between + 0.5])


def test_a_miss_is_laid_to_the_error_that_is_too_large():
    few_samples = why_missed(regular(Synthetic(), 12, count=10**4), Goal(eps=0.005))
    assert "a standard error of 0.012" in few_samples
    few_levels = why_missed(regular(Synthetic(), 4), Goal(eps=0.005))
    assert "level 4, the bias is about 0.06" in few_levels
