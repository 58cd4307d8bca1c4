"""Fits through the API and the command line: right numbers, honest endings and bad data."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from typer.testing import CliRunner

import mlmc_cli
from mlmc_cli.cli import app
from mlmc_cli.studies.fitting.data import read_data
from validation import fits
from validation.problems.papers import call

CALL = {
    "sde": {"model": "gbm", "x0": 97, "mu": 0.03, "sigma": 0.1},
    "horizon": 0.7,
    "payoff": {"type": "vanilla", "strike": 104, "discount_rate": 0.03},
}
LINE = {
    "parameters": {"a": 1, "b": 2, "idle": 3},
    "sde": {"model": "brownian", "x0": "a", "mu": "b", "sigma": 0.3},
    "horizon": 2,
    "payoff": {"type": "european", "value": "x"},
}
TIMES = [0.5, 1, 1.5, 2]


def price(sigma, strike=104, time=0.7):
    return call(97, strike, 0.03, sigma, time)


def fitted(spec, *vary, **keys):
    return mlmc_cli.load(spec, workers=1).fit(*vary, **keys)


@pytest.mark.parametrize(
    "name",
    [
        *("implied volatility", "strike for a delta", "horizon for a chance", "noisy smile"),
        *("level for a rare event", "reverting moments", "pendulum"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("chain of reactions", "first passages", "leverage for a shortfall")
        ),
    ],
)
def test_a_fit_meets_the_least_squares_of_the_formula(name):
    rows = fits.run(name, seed=0)
    assert rows["converged"].all()
    assert (rows["rmse"] <= rows["eps"]).all()
    assert (rows["error"].abs() < 3).all()


def test_a_sampler_is_fitted_by_its_options():
    def shifted(level, count, rng, centre):
        noise = rng.standard_normal(count)
        return (centre + noise) ** 2, (centre + noise) ** 2, 1

    experiment = mlmc_cli.from_sampler(shifted, options={"centre": 1}, finest=0, workers=1)
    (row,) = experiment.fit(["sampler.options.centre"], target=5, rtol=0.02).table.itertuples()
    assert row.converged
    assert abs(row.value - 2) < 3.5 * row.rmse


def test_data_sd_is_that_of_a_linear_regression():
    values = [2.1, 2.4, 3.3, 3.6]
    slope, start = np.polyfit(TIMES, values, 1)
    design = np.linalg.inv(np.vander(TIMES, 2, True).T @ np.vander(TIMES, 2, True))
    scatter = math.sqrt(np.sum((values - start - slope * np.array(TIMES)) ** 2) / 2)
    for sd, columns in (0.2, {"sd": [0.2] * 4}), (scatter, {}):
        data = pd.DataFrame({"time": TIMES, "value": values, **columns})
        table = fitted(LINE, ["a", "b"], data=data, rtol=0.003).table
        assert (abs(table["value"] - [start, slope]) < 4 * table["rmse"] + 1e-9).all()
        assert table["data_sd"].to_numpy() == pytest.approx(sd * np.diag(design) ** 0.5, rel=0.03)


def test_repeated_observations_are_weighted_by_their_sd():
    data = {"value": [3, 6], "sd": [1, 2]}
    result = fitted(LINE | {"parameters": {"a": 1, "b": 0}}, ["a"], data=data)
    assert result.table["value"][0] == pytest.approx(3.6, rel=0.03)
    assert len(result.tables["fit_residuals"]) == 2


def test_strikes_of_one_horizon_share_their_paths_and_keep_their_sides():
    strikes, sides = [90, 104, 115], ["put", "call", "call"]
    values = [price(0.3, k) for k in strikes]
    values[0] += 90 * math.exp(-0.021) - 97
    result = fitted(CALL, ["sde.sigma"], data={"strike": strikes, "side": sides, "value": values})
    residuals = result.tables["fit_residuals"]
    assert abs(result.table["value"][0] - 0.3) < 0.009
    assert residuals["eps"].nunique() == 1
    assert (residuals["residual"].abs() < 5 * residuals["model_rmse"] + 0.02).all()


def test_a_parameter_of_the_payoff_alone_shares_paths_and_one_of_the_model_does_not():
    spec = LINE | {"payoff": {"type": "european", "value": "idle*x + idle^2"}}
    data = {"idle": [1, -2, 1], "b": [2, 2, 0], "value": [5.7, -5.4, 1.7]}
    assert fitted(spec, ["a"], data=data).table["value"][0] == pytest.approx(0.7, rel=0.03)


@pytest.mark.parametrize(
    ("vary", "target", "words"),
    [
        ({"sde.sigma": [0.05, 0.2]}, price(0.3), "limit of sde.sigma"),
        (["sde.sigma"], -1, "out of reach"),
        (["payoff.strike"], -1, "out of reach"),
    ],
)
def test_a_target_out_of_reach_is_named(vary, target, words):
    result = fitted(CALL, vary, target=target)
    assert not result.converged
    assert not result.table["converged"].any()
    assert "out of reach" in result.warnings[0]
    assert words in result.warnings[0]


def test_numbers_that_the_data_cannot_tell_apart_are_named():
    spec = LINE | {"sde": LINE["sde"] | {"mu": "b*idle"}}
    data = {"time": TIMES, "value": [1 + 2 * t for t in TIMES]}
    result = fitted(spec, ["a", "b", "idle"], data=data)
    assert "cannot tell parameters.b and parameters.idle apart" in result.warnings[0]
    assert list(result.table["rmse"].isna()) == [False, True, True]
    assert "1 value for 2 numbers" in fitted(LINE, ["a", "b"], target=4).warnings[-1]
    assert "moves clearly with parameters.idle" in " ".join(
        fitted(LINE, ["a", "idle"], data=data).warnings
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_row_with_a_large_weight_decides_the_fit(seed):
    data = {"strike": [97, 170], "value": [price(0.17, 97), price(0.24, 170)], "sd": ["2%", "2%"]}

    def squares(sigma):
        return sum(
            (price(sigma, k) / v - 1) ** 2 for k, v in zip(*list(data.values())[:2], strict=True)
        )

    right = minimize_scalar(squares, bounds=(0.2, 0.3)).x
    result = fitted(CALL | {"seed": seed}, ["sde.sigma"], data=data)
    assert result.converged
    assert abs(result.table["value"][0] - right) < 4 * result.table["rmse"][0]
    assert "misses the data" in result.warnings[-1]


@pytest.mark.parametrize("sigma", ["a*b", "sqrt(a^2 + b^2)"])
def test_a_curved_combination_is_named_where_the_data_do_not_fit(sigma):
    spec = CALL | {"parameters": {"a": 0.3, "b": 0.4}, "sde": CALL["sde"] | {"sigma": sigma}}
    strikes = [85, 95, 105, 115]
    data = {"strike": strikes, "value": [price(0.5 - k / 400, k) for k in strikes]}
    assert (
        "cannot tell parameters.a and parameters.b"
        in fitted(spec, ["a", "b"], data=data).warnings[0]
    )


def test_a_name_within_another_is_not_replaced():
    spec = LINE | {"parameters": {"a": 1, "b": 2, "k": 1, "k1k": 2}}
    spec |= {"payoff": {"type": "european", "value": "k*x + k1k"}}
    data = {"k": [1, 2], "value": [6.5, 11]}
    assert fitted(spec, ["a"], data=data).table["value"][0] == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,strike,value\n#1,90,12\n2,100,7\n", "is a comment"),
        ("strike;value\n1.200;125\n", "marks thousands"),
        ("strike,value,note\n90,12,5\n", "decimal comma"),
    ],
)
def test_data_that_may_be_misread_get_a_warning(tmp_path, text, words):
    (path := tmp_path / "quotes.csv").write_text(text)
    assert words in read_data(str(path), ["payoff.strike"]).warnings[0]


def test_a_bound_that_holds_a_number_leaves_the_others_their_best():
    data = {"time": TIMES, "value": [1 + 2 * t for t in TIMES]}
    result = fitted(LINE, {"a": [-5, 5], "b": [0, 1.5]}, data=data)
    assert result.converged
    assert list(result.table["at_bound"]) == [False, True]
    assert result.table["value"].to_numpy() == pytest.approx([1.625, 1.5], rel=0.03)


def test_a_trial_point_at_which_the_model_is_invalid_does_not_end_the_fit():
    spec = CALL | {"parameters": {"v": 0.5}, "sde": CALL["sde"] | {"sigma": "sqrt(v - 0.3)"}}
    result = fitted(spec, ["v"], target=price(0.08))
    assert result.converged
    assert result.table["value"][0] == pytest.approx(0.3064, rel=0.03)


def test_the_command_writes_a_spec_that_gives_the_target_and_resumes(tmp_path):
    (tmp_path / "quotes.csv").write_text(
        f"T;value\n6M;{price(0.3, time=0.5):.5f}\n".replace(".", ",")
    )
    (tmp_path / "spec.yaml").write_text(
        "parameters: {T: 0.5}\nhorizon: T\nsde: {model: gbm, x0: 97, mu: 0.03, sigma: 0.1}\n"
        "payoff: {type: vanilla, strike: 104, discount_rate: 0.03}\n"
        "fit: {vary: [sde.sigma], data: quotes.csv}\nexpect: {fit: 0.3}\n"
    )
    arguments = [str(tmp_path / "spec.yaml"), "--out", str(out := tmp_path / "out")]
    assert CliRunner().invoke(app, ["fit", *arguments]).exit_code == 0
    first = (out / "fit.csv").read_text()
    again = CliRunner().invoke(app, ["fit", *arguments, "--no-plot"])
    assert "100% from stored samples" in again.stdout
    assert (out / "fit.csv").read_text() == first
    assert (out / "fit.png").is_file()
    assert CliRunner().invoke(app, ["check", *arguments]).exit_code == 0
    assert CliRunner().invoke(app, ["check", *arguments, "--set", "expect.fit=0.32"]).exit_code == 1
    (tmp_path / "quotes.csv").unlink()
    own = mlmc_cli.load(out / "fitted.yaml")
    implied = brentq(lambda s: price(s, time=0.5) - own.estimate(0.003).table["value"][0], 0.1, 1)
    assert implied == pytest.approx(0.3, rel=0.03)
    assert own.fit().converged


def test_each_label_is_fitted_and_written(tmp_path):
    spec = CALL | {"compare": {"payoff.strike": [100, 110]}}
    fitted(spec, ["sde.sigma"], target=7).save(tmp_path, plot=False)
    values = mlmc_cli.load(tmp_path / "fitted.yaml").estimate(0.01).table["value"]
    assert values.to_numpy() == pytest.approx([7, 7], abs=0.25)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("horizon,price\n1,7\n", 1, "Is it value?"),
        ("horizn,value\n1,7\n", 1, "Did you mean 'horizon'?"),
        ("1,7\n2,9\n", 1, "must name the columns"),
        ("horizon,value\n1,7\n2,n/a\n", 3, "is no number"),
        ("horizon,value\n1,7\n2,\n", 3, "empty"),
        ("horizon,value\n1,7\n-2,9\n", 3, "above 0"),
        ("horizon,value,sd\n1,7,0\n", 2, "sd: It must be above 0"),
        ("horizon,value\n1,7,5\n", 2, "3 cells, for 2 headings"),
        ("strike,side,value\n90,call,9\n95,cal,7\n", 3, "side"),
        ("horizon,value\n1,3.5%\n2,3.7\n", 3, "percent sign"),
        (",value\n0.5,3\n1,7\n", 2, "has no heading"),
        ("strike,value\n1M,7\n", 2, "is no number"),
        ("time,value\n1,7\n", 2, "head the column horizon"),
        ("sde.sigma,value\n0.2,7\n", 2, "which fit.vary moves"),
        ("statistic,value\nmeen,7\n", 2, "Unknown statistic"),
    ],
)
def test_bad_data_get_the_file_the_line_and_the_cause(tmp_path, text, line, words):
    (path := tmp_path / "quotes.csv").write_text(text)
    with pytest.raises(mlmc_cli.SpecError) as error:
        fitted(CALL, ["sde.sigma"], data=path)
    assert f"quotes.csv:{line}:" in str(error.value)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"vary": ["sde.sigma"]}, "needs vary, and target or data"),
        ({"vary": ["sde.sgma"], "target": 7}, "no continuous number"),
        ({"vary": {"sde.sigma": 0.2}, "target": 7}, "[lowest, highest]"),
        ({"vary": {"sde.sigma": [1, 0]}, "target": 7}, "lower one first"),
        ({"vary": ["sde.sigma"], "target": [7, 8]}, "Give 1 value"),
        ({"vary": ["sde.sigma", "sigma"], "target": 7}, "named twice"),
    ],
)
def test_a_section_that_cannot_run_is_refused(section, words):
    with pytest.raises(mlmc_cli.SpecError) as error:
        fitted(CALL | {"fit": section})
    assert words in str(error.value)
