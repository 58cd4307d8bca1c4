"""Problems on which a textbook driver hangs, or reports a wrong value as converged."""

import math

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.driver.assessment import assess
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.studies.values import consistency_warning
from tests.support import BRANCHING, DIGITAL, assert_estimates, csv_bytes, estimate, levels
from validation.problems.papers import ASSET, GBM, KNOWN, call, lognormal_cdf, option, problem

PLAIN = {"scheme": "euler", "estimator": "plain"}


def tallies_with(means, fine=None, variance=1e-6, count=10**6):
    def moments(mean):
        return Moments(count, np.array([[mean, 0, variance * count, 0, 3 * variance**2 * count]]))

    fine = np.cumsum(means) if fine is None else fine
    cost = Cost(count, count)
    return [
        Tally({"correction": moments(m), "fine": moments(f)}, cost)
        for m, f in zip(means, fine, strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "more", "eps"),
    [("gbm digital", PLAIN, 5e-3), ("rare digital", PLAIN, 1e-4), ("barrier", {}, 0.1)],
)
def test_error_bars_cover_the_truth(name, more, eps):
    spec, right, _ = KNOWN[name]
    table = mlmc_cli.load(spec | more).complexity([eps], repeats=50).table
    covered = (table.interval_low <= right) & (right <= table.interval_high)
    assert covered.mean() >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / 50)
    assert np.sqrt(np.mean((table.value - right) ** 2)) <= eps * (1 + 3 / math.sqrt(2 * 50))


@pytest.mark.parametrize(
    "spec", [problem(GBM, "digital", set="x > 4") | PLAIN, problem(GBM, "vanilla", strike=4)]
)
def test_no_hit_is_never_zero_plus_or_minus_zero(spec):
    result = mlmc_cli.load(spec).estimate(1e-3)
    row, samples = result.table.iloc[0], result.tables["estimate_levels"].samples[0]
    assert row.value == row.interval_low == 0
    assert row.interval_high > 1 / samples
    assert "none met a rare outcome" in result.warnings[0]


def test_a_level_of_zero_corrections_is_not_taken_for_exact():
    spec = KNOWN["gbm digital"].spec | {"scheme": "milstein", "estimator": "plain"}
    experiment = mlmc_cli.load(spec | {"levels": {"min": 7}})
    table = experiment.estimate(0.01).tables["estimate_levels"]
    assert (table.sample_variance == 0).any()
    assert (table.variance > 0).all()
    result = experiment.convergence(5, [1e5, 1e5, 1e5, 1e5, 1e5, 10])
    assert "5" not in result.tables["rates"].beta_levels[0]
    assert "level 5. The fits leave that out" in result.warnings[0]


@pytest.mark.parametrize(
    ("payoff", "right"),
    [
        ({"type": "vanilla", "strike": 1}, math.expm1(0.05)),
        ({"type": "digital", "set": "x > 1.0512"}, 1),
        ({"type": "asian", "strike": 1}, math.expm1(0.05) / 0.05 - 1),
        ({"type": "barrier", "strike": 1, "barrier": 0.9}, math.expm1(0.05)),
        ({"type": "exit_time", "domain": "x < 1.02"}, math.log(1.02) / 0.05),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else "",
)
def test_no_volatility(payoff, right):
    spec = {"sde": GBM | {"sigma": 0}, "payoff": payoff}
    assert assert_estimates(spec, right, 1e-4).standard_error == 0
    assert levels(spec, 2, 100)["convergence"]["kurtosis"].isna().all()


def test_levels_without_variance():
    first = levels(KNOWN["digital"].spec, 1, 100)["convergence"].iloc[0]
    assert first.variance == 0
    assert math.isnan(first["kurtosis"])
    exact = problem("brownian", "european", value="x^2")
    assert assert_estimates(exact, 1, 2e-3).max_level == 0
    assert levels(exact, 3, 1000)["convergence"]["kurtosis"][1:].isna().all()
    assert_estimates(problem("clark_cameron", "digital", set="x1 > 0") | PLAIN, 0.5, 1e-3)


def test_a_lucky_small_mean_does_not_end_the_search():
    (case,) = mlmc_cli.load(KNOWN["call"].spec)._unchanged
    steady = assess(case, tallies_with([1, 0.08, 0.04, 0.02])).bias[0]
    assert steady == pytest.approx(0.02, rel=0.05)
    for last in 0, -0.001:
        assert assess(case, tallies_with([1, 0.08, 0.04, last])).bias[0] >= 0.95 * steady
    noisy = tallies_with([1, 0.08, 0.04, 0.02]) + tallies_with([0], variance=1, count=100)
    assert assess(case, noisy).bias[0] == pytest.approx(0.01, rel=0.2)


def test_means_that_fall_slower_than_the_theory_says():
    (case,) = mlmc_cli.load(KNOWN["call"].spec)._unchanged
    means = 0.5 ** (np.arange(7) / 2)
    assert assess(case, tallies_with(means)).bias[0] >= 0.95 * means[-1] / (math.sqrt(2) - 1)


def test_means_that_change_sign():
    sde = {
        "model": "custom",
        "state": {"y": 0},
        "drift": {"y": "t^3 - 1.2*t^2 + 0.23*t"},
        "diffusion": {"y": 0.01},
    }
    assert_estimates(problem(sde, "european", value="y"), 0.25 - 0.4 + 0.115, 2e-5)


def test_warnings_for_inconsistency_and_high_kurtosis():
    assert consistency_warning(tallies_with([1, 0.1, 0.05])) == []
    (warning,) = consistency_warning(tallies_with([1, 0.1, 0.05], [1, 1.1, 1.2]))
    assert "consistency check fails on level 2" in warning
    (warning,) = mlmc_cli.load(KNOWN["gbm digital"].spec | PLAIN).kurtosis(6, 1e5).warnings
    assert "kurtosis is high" in warning


@pytest.mark.parametrize("estimator", ["plain", "branching"])
def test_a_large_offset_leaves_variances_alone(estimator, backend):
    small, large = (
        levels(problem(GBM, "european", value=value), 6, 5000, backend, estimator=estimator)[
            "convergence"
        ]
        for value in ("x^2", "x^2 + 1e9")
    )
    np.testing.assert_allclose(large.variance, small.variance, rtol=1e-6)
    np.testing.assert_allclose(large.fine_variance, small.fine_variance, rtol=1e-6)


@pytest.mark.parametrize(
    ("spec", "named"),
    [
        ("sde: brownian\npayoff: {type: european, value: log(x)}", "payoff.value = 'log(x)'"),
        ("sde: brownian\npayoff: {type: digital, set: sqrt(x) > 1}", "payoff.set = 'sqrt(x) > 1'"),
        ("sde: brownian\npayoff: {type: cdf, of: log(x), at: [0]}", "payoff.of = 'log(x)'"),
        (
            "sde: {model: brownian, x0: 0.5}\npayoff: {type: exit_time, domain: log(x) < 1}",
            "payoff.domain",
        ),
        (
            "sde: {model: custom, state: {y: 5}, drift: {y: y^3}, diffusion: {y: 1}}\nhorizon: 0.1\npayoff: {type: digital, set: y > 0}",
            "sde.drift.y = 'y^3'",
        ),
    ],
)
def test_a_sample_that_is_not_finite(mlmc, spec, named, backend):
    done = mlmc(f"estimate spec.yaml --backend {backend}", spec)
    assert done.status == 3
    assert named in done.err
    assert "on level" in done.err


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("estimate spec.yaml --eps 1e-12", "random numbers"),
        ("estimate spec.yaml --eps 1e-12 --set 'payoff.set=x > 9'", "random numbers"),
        ("complexity spec.yaml --set complexity.eps=[1e-2,1e-12]", "random numbers"),
        ("convergence spec.yaml --set convergence.max_level=60", "random numbers"),
        ("tau-sweep spec.yaml --set tau_sweep.level=60", "random numbers"),
        ("estimate spec.yaml --eps 1e-4 --set max_work=1e6", "max_work"),
        ("paths spec.yaml --set paths.level=40", "Lower paths.level"),
        ("estimate spec.yaml --set levels.h0=0.3", "0.333333333333"),
        ("estimate spec.yaml --set estimator.eta=0.02", "nearest estimator.eta that works"),
        ("validate spec.yaml --set estimator.eta=1e-9", "nearest estimator.eta that works"),
        (
            "validate spec.yaml --set sde.dimension=5 --set sde.correlation=-0.5",
            "positive semidefinite",
        ),
    ],
)
def test_a_request_past_a_limit(mlmc, command, words):
    done = mlmc(command, BRANCHING)
    assert done.status == 2
    assert words in done.err


@pytest.mark.parametrize("cap", [0, 2])
def test_the_level_cap_is_no_convergence(mlmc, cap):
    done = mlmc(f"estimate spec.yaml --eps 1e-3 --set levels.max={cap} --json", BRANCHING)
    assert done.status == 3
    assert done.json["results"][0]["converged"] is False
    assert "Not converged" in done.json["warnings"][0]
    assert b",false," in csv_bytes("results/spec")["estimate.csv"]


@pytest.mark.parametrize(
    ("spec", "right"),
    [
        (option(ASSET, "barrier", strike=90, barrier=100), 0),
        (problem("brownian", "exit_time", domain="x > 0"), 0),
        (problem("brownian", "feynman_kac", domain="x > 1", boundary="x + 7", source=1), 7),
    ],
)
def test_a_start_on_or_past_the_edge_needs_no_sample(spec, right):
    result = mlmc_cli.load(spec).estimate()
    row = result.table.iloc[0]
    assert (row.value, row.rmse, row.work, row.converged) == (right, 0, 0, True)
    assert len(result.warnings) == 1


def test_a_start_past_a_knock_in_barrier_is_a_vanilla():
    spec = option(ASSET, "barrier", strike=100, barrier=105)
    spec["payoff"]["kind"] = "down-and-in"
    result = mlmc_cli.load(spec).estimate(0.02)
    assert abs(result.table.value[0] - call()) < 0.06
    assert "knocked in" in result.warnings[0]


def test_a_start_that_the_shift_swallows():
    spec = problem({"model": "brownian", "x0": 0.97}, "exit_time", domain="abs(x) < 1")
    assert_estimates(spec, 1 - 0.97**2, 1e-3, horizon=10)


def test_cost_follows_the_exit_time_and_not_the_horizon():
    spec = problem("brownian", "exit_time", domain="abs(x) < 0.1")
    near, far = (assert_estimates(spec, 0.01, 5e-5, horizon=horizon) for horizon in (1, 1e6))
    assert far.work < 2 * near.work


@pytest.mark.parametrize("samples", [2, 1_000_003])
def test_sample_counts_are_exact(mlmc, samples):
    section = f"'convergence={{max_level: 1, samples: {samples}}}'"
    done = mlmc(f"convergence spec.yaml --workers 4 --json --no-plot --set {section}", BRANCHING)
    assert [row["samples"] for row in done.json["results"]] == [samples] * 2
    hits = done.json["results"][0]["mean"] * samples
    assert hits == pytest.approx(round(hits), abs=1e-6)


def test_seed_zero_is_a_seed(mlmc):
    def value(spec, options=""):
        return mlmc(f"estimate spec.yaml --json --no-plot {options}", spec).json["results"][0][
            "value"
        ]

    zero = value(DIGITAL + "seed: 0")
    assert zero == value(DIGITAL) == value(DIGITAL + "seed: 5", "--seed 0")
    assert zero != value(DIGITAL + "seed: 5")


def test_a_far_tail_by_the_conditional_estimator():
    found = estimate(problem(GBM, "digital", set="x > 2.4"), 2e-6)
    assert abs(found.value - (1 - lognormal_cdf(2.4))) < 6e-6
