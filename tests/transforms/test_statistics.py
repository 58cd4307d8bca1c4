"""From the means of a run to a statistic, its bias and its derivative."""

import numpy as np
from pytest import approx
from scipy import stats

from mlmc_cli.transforms.statistics.law import Law
from mlmc_cli.transforms.statistics.linearised import Trial
from mlmc_cli.transforms.statistics.outcomes import Measured, Precision
from mlmc_cli.transforms.statistics.slopes import slope_of
from mlmc_cli.transforms.statistics.trials import first_trial, outcome_of

NORMAL = Law(stats.norm.ppf((np.arange(4096) + 0.5) / 4096))
COUNTS = Law(np.repeat([0.0, 1, 2], [500, 300, 200]))
AIM = Precision(0.01)


def sides(**means):
    return {name.replace("_", " "): Measured(mean, 1e-9) for name, mean in means.items()}


def test_a_spread_is_taken_about_the_mean_and_not_the_trial():
    # Outcomes with the mean 1.5 and the variance 9 have E[(P − 1)²] = 9.25.
    trial = Trial("variance", 0, [0], centre=1, width=2)
    assert outcome_of(trial, Measured(5.25), sides(first=0.5), NORMAL, AIM).value == approx(9)
    found = outcome_of(trial._replace(kind="sd"), Measured(5.25 / 4), sides(first=0.5), NORMAL, AIM)
    assert (found.value, found.factor) == approx((3, 2 / 3))


def test_a_quantiles_step_is_divided_by_the_density_that_was_measured():
    trial = Trial("quantile", 0.5, [0], centre=-0.001, width=0.3, density=0.2)
    measured = sides(first=0.0004, near=0.4, far=0.39, smoothing=0)
    found = outcome_of(trial, Measured(0.002), measured, NORMAL, AIM)
    assert (found.value, found.factor, found.problem) == (approx(0, abs=1e-12), 0.5, "")


def test_a_quantile_far_from_its_trial_has_not_settled():
    trial = Trial("quantile", 0.5, [0], centre=-0.5, width=0.3, density=0.35)
    found = outcome_of(
        trial, Measured(0.55), sides(first=0.19, near=0.35, far=0.34, smoothing=0), NORMAL, AIM
    )
    assert found.problem
    assert abs(found.trial.centre) < 0.1


def test_a_shortfall_is_biased_by_the_error_of_its_quantile():
    trial = Trial("shortfall", 0.9, [0], centre=1.27, width=0.1, density=0.18)
    measured = sides(first=0.002, near=0.18, far=0.18, lower=0.02, upper=-0.016)
    found = outcome_of(trial, Measured(0.485), measured, NORMAL, AIM)
    assert (found.value, found.bias) == approx((1.755, 0.002**2 / 0.18 / 2 / 0.1))


def test_a_shortfall_above_a_gap_needs_to_know_that_its_quantile_is_there_too():
    law = Law(np.concatenate([np.linspace(0, 1, 3800), np.linspace(10, 11, 200)]))
    trial = Trial("shortfall", 0.95, [0], centre=10.0, width=1e-4, density=1.0, edge="lower")

    def outcome(error):
        margins = {"lower": Measured(0.001, error), "upper": Measured(0.0, error)}
        return outcome_of(trial, Measured(0.5), margins, law, AIM)

    assert not outcome(1e-4).problem
    assert outcome(2e-3).problem
    assert outcome(2e-3).bias == approx((2.5 * 2e-3 - 0.001) * 9 / 0.05, rel=1e-3)
    assert outcome(2e-3).trial.fewest > 0.05 * 0.95 / 2e-3**2


def test_a_quantile_on_an_atom_needs_both_margins():
    trial = first_trial(Trial("quantile", 0.7, [0]), COUNTS, 0.01, 0)
    assert (trial.centre, trial.edge) == (1, "upper")
    clear = outcome_of(trial, Measured(), sides(upper=-0.1, lower=0.2), COUNTS, AIM)
    assert (clear.value, clear.problem) == (1, "")
    beyond = outcome_of(trial, Measured(), sides(upper=0.05, lower=0.35), COUNTS, AIM)
    assert beyond.problem
    assert beyond.trial.centre == 2


def test_the_slope_of_a_spread_loses_what_a_wrong_centre_adds():
    trial = Trial("variance", 0, [0], centre=1, width=2)
    measured = sides(mean_first=0.5, first=3)
    assert slope_of(trial, Measured(10), measured, AIM).outcome.value == approx(7)
    assert slope_of(
        trial._replace(kind="sd"), Measured(2.5), measured, AIM
    ).outcome.value == approx(7 / 4)


def test_the_slope_of_a_quantile_is_that_of_its_chance_over_its_density():
    trial = Trial("quantile", 0.5, [0], width=0.3, density=0.2, slope=1)
    measured = sides(mean_near=0.39, mean_far=0.36, first=0.8, smoothing=0, tilt=0)
    assert slope_of(trial, Measured(4), measured, AIM).outcome.value == approx(1 + 0.8 / 0.4)
