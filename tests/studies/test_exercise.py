"""Early exercise: right values between true bounds, and the rest of the product with it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import mlmc_cli
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.execution.store import identity_of
from mlmc_cli.execution.workers import job_of, run_chunk, tally_of
from mlmc_cli.hierarchies.exercise.dual import Gap
from mlmc_cli.studies.exercise import search
from mlmc_cli.studies.exercise.spacing import extrapolated
from mlmc_cli.transforms.exercise.features import Basis
from mlmc_cli.transforms.statistics.outcomes import Measured
from validation.problems import PROBLEMS
from validation.problems.papers import call
from validation.stopping import even, lognormal, put

PUT = {
    "sde": {"model": "gbm", "x0": 49, "mu": 0.07, "sigma": 0.27},
    "horizon": 0.7,
    "payoff": {
        "type": "vanilla",
        "side": "put",
        "strike": 52,
        "discount_rate": 0.07,
        "exercise": 5,
    },
}


def right_put(strike=52, sigma=0.27, dates=5):
    chain = lognormal(strike, 0.07, sigma, 0.07)
    return float(chain.at(chain.bermudan(put(strike), 0.7, even(dates, 0.7)), 49))


def loaded(overrides=None, **keys):
    return mlmc_cli.load(PUT | keys, overrides, workers=1)


@pytest.mark.parametrize(
    "name",
    [
        *("put on uneven dates", "least loss", "put on the worse of two", "put by sde.sigma, 10"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in (
                *("barrier in memory", "put with a cash dividend", "put under elastic variance"),
                *("put that is exercised at once", "put by payoff.strike, 10", "put at any time"),
            )
        ),
    ],
)
def test_the_value_is_that_of_finite_differences(name):
    _, spec, right = PROBLEMS[name]
    (row,) = mlmc_cli.load(spec, workers=1).estimate().table.itertuples()
    assert row.converged
    assert abs(row.value - right()) < 3.5 * row.rmse
    if "derivative" not in spec:
        assert row.value == pytest.approx((row.lower + row.upper) / 2)
        assert row.bias >= (row.upper - row.lower) / 2 >= 0


def test_the_dual_bound_shows_the_loss_of_a_poor_rule(monkeypatch):
    """A rule that never stops is the European option, and its interval must still be true."""
    fitted = search.fitted_rule

    def never_stopping(*arguments):
        pilot = fitted(*arguments)
        rows = np.array(pilot.rule.regressions)
        rows[:, -Basis(1, pilot.rule.richness).size :] = 0
        return pilot._replace(
            rule=replace(pilot.rule, regressions=tuple(map(tuple, rows.tolist())))
        )

    monkeypatch.setattr(search, "fitted_rule", never_stopping)
    result = loaded().estimate(0.02)
    (row,) = result.table.itertuples()
    european = call(49, 52, 0.07, 0.27, 0.7) - 49 + 52 * np.exp(-0.049)
    assert not row.converged
    assert "leaves a gap" in result.warnings[0]
    assert abs(row.lower - european) < 4 * row.standard_error
    assert row.interval_low < european < right_put() < row.interval_high


def test_a_rule_that_no_path_could_teach_is_not_called_converged():
    """Each of the four dates is a fresh chance of a rare gain, of which a European has one."""
    sde = {"model": "ornstein_uhlenbeck", "x0": 0, "kappa": 50, "theta": 0, "sigma": 10}
    payoff = {"type": "european", "value": "max(x1 - 5.5, 0)", "exercise": 4}
    (row,) = mlmc_cli.load({"sde": sde, "payoff": payoff}).estimate(rtol=0.05).table.itertuples()
    assert not row.converged
    assert row.interval_low < 4 * (norm.pdf(5.5) - 5.5 * norm.sf(5.5)) < row.interval_high


@pytest.mark.slow
def test_a_peak_between_all_the_first_dates_is_found():
    sde = {"model": "custom", "state": {"y": 0, "v": 1}, "drift": {"y": "v", "v": -1}}
    payoff = {"type": "european", "value": "y", "exercise": "american"}
    table = mlmc_cli.load({"sde": sde, "payoff": payoff, "horizon": 7.7}).estimate(1e-4).table
    assert table["interval_low"][0] <= 0.5 <= table["interval_high"][0]


def test_a_derivative_at_the_edge_of_stopping_at_once_is_not_called_converged():
    start = brentq(
        lambda x: 52 - x - (call(x, 52, 0.07, 0.27, 0.7) - x + 52 * np.exp(-0.049)), 30, 50
    )
    result = loaded({"sde.x0": start, "payoff.exercise": [0]}, derivative="sde.x0").estimate(0.02)
    assert not result.converged
    assert "has a kink" in result.warnings[0]


def test_results_open_again_for_a_report_and_a_diff(mlmc):
    spec = json.dumps(PUT | {"fit": {"vary": "sde.sigma", "data": {"side": ["put"], "value": [6]}}})
    assert "exercise 5" in mlmc("estimate spec.yaml --eps 0.05 --no-plot --out a", spec).out
    assert mlmc("fit spec.yaml --no-plot --out a --set payoff.exercise=1").status == 0
    assert mlmc("report a").status == mlmc("diff a a").status == 0


def test_one_date_is_the_european_option():
    without = {key: entry for key, entry in PUT["payoff"].items() if key != "exercise"}
    european = loaded(payoff=without).estimate(0.01).table["value"][0]
    assert loaded({"payoff.exercise": 1}).estimate(0.01).table["value"][0] == european


def test_a_sweep_finds_a_rule_for_each_point():
    table = loaded(sweep={"payoff.exercise": [2, 5], "payoff.strike": [48, 56]}).sweep(0.02).table
    rights = [right_put(strike, dates=dates) for dates in (2, 5) for strike in (48, 56)]
    assert (abs(table["value"] - rights) < 3.5 * table["rmse"]).all()
    assert (table["lower"] <= table["upper"]).all()


def test_a_volatility_is_implied_by_a_bermudan_price():
    table = loaded().fit(["sde.sigma"], target=right_put(sigma=0.4)).table
    assert table["converged"][0]
    assert abs(table["value"][0] - 0.4) < 3.5 * table["rmse"][0]


def test_statistics_are_those_of_what_the_rule_pays():
    table = loaded(statistics=["mean", "sd"]).estimate(0.03).table
    european = loaded({"payoff.exercise": 1}, statistics="sd").estimate(0.03).table["value"][0]
    assert abs(table["value"][0] - right_put()) < 3.5 * table["rmse"][0]
    assert table["value"][1] < european - 0.3
    assert list(table["lower"].isna()) == [False, True]


def test_a_study_of_levels_is_of_the_rule():
    table = loaded().convergence(max_level=3, samples=40_000).table
    error = np.sqrt(table["fine_variance"].iloc[-1] / 40_000)
    assert abs(table["fine_mean"].iloc[-1] - right_put()) < 4 * error
    assert (table["consistency"] < 1).all()


def test_the_rule_is_stored_with_its_picture_and_the_run_resumes(tmp_path):
    first = mlmc_cli.load(PUT, store=tmp_path, workers=1).estimate(0.02)
    again = mlmc_cli.load(PUT, store=tmp_path, workers=2).estimate(0.02)
    assert first.table.equals(again.table)
    again.save(tmp_path)
    record = json.loads((tmp_path / "estimate.json").read_text())
    assert record["share_reused"] == 1
    assert len(record["rule"]["default"]["regressions"]) == 5
    region = again.tables["exercise"]
    assert region[region["high"] < 38]["stopping"].min() == 1
    assert region[region["low"] > 52]["stopping"].max() == 0
    assert (tmp_path / "estimate.png").is_file()


def test_a_worker_builds_the_gap_from_its_shipment():
    experiment = loaded()
    with experiment._runner() as runner:
        source = runner._source(experiment._unchanged[0])
        case = source.hierarchy.with_method(rule=search.Search(source).first.rule)
    gap, chunk = Gap.under_rule_of(case), Chunk("gap", 1, 0, 64)
    job = job_of(gap, identity_of(gap, source.backend.fingerprint), source.backend.name)
    theirs = tally_of(run_chunk(job, json.dumps(chunk))).moments["fine"].sums
    assert np.array_equal(theirs, gap.sample(chunk, source.backend).moments["fine"].sums)


@pytest.mark.parametrize("power", [1, 0.5])
def test_the_spacing_of_dates_is_extrapolated_at_its_own_rate(power):
    spacing = extrapolated([Measured(-(n**-power), 1e-6) for n in (8, 16, 32)], is_plain=False)
    assert spacing.gain == pytest.approx(32**-power, rel=0.01)
    assert spacing.doubt > 0.2 * spacing.gain


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"derivative": ["sde.x0", "sde.x0"]}, "rule would have to move"),
        ({"payoff.exercise": [0.3, 0.9]}, "from 0 to the horizon"),
        ({"payoff.exercise": "bermudan"}, "List the times"),
        ({"payoff.exercise": 5000}, "the limit"),
        ({"payoff.rights": 3}, "swing option"),
        ({"payoff": {"type": "asian", "strike": 50, "exercise": 3}}, "use path"),
        ({"payoff": {"type": "european", "value": {"a": "x"}, "exercise": 3}}, "single value"),
        ({"payoff": {"type": "european", "value": "x", "times": 2, "exercise": 3}}, "no times"),
    ],
)
def test_what_is_not_sound_is_refused(overrides, words):
    with pytest.raises(mlmc_cli.SpecError, match=words):
        loaded(overrides)
