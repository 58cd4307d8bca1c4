import pytest

import mlmc_cli
from validation.problems.papers import KNOWN

TWO = "sde: {model: custom, parameters: {vol: 0.3}, state: {S: 100, r: 0.04}, drift: {S: r*S}, diffusion: {S: vol*S, r: 0.01}}\n"
PUT = "payoff: {type: vanilla, side: put, strike: 100, underlying: S}\n"
GBM = "sde: {model: gbm, x0: 100, sigma: 0.2}\n"


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (
            TWO + "payoff: {type: vanilla, side: put, strike: 100}",
            "",
            ["payoff.underlying", "underlying: S"],
        ),
        (TWO + PUT, "--set sde.parameters.Vol=0.9", ["sde.parameters.Vol", "'vol'"]),
        (TWO + PUT, "--set sde.state.R=0.1", ["sde.state.R", "'r'"]),
        (TWO + PUT, "--set sde.parameters.T=2", ["horizon: T"]),
        (
            "sde: {model: brownian}\npayoff: {type: exit_time, domain: abs(x) < 3}",
            "",
            ["%", "horizon: inf"],
        ),
        (GBM + "payoff: {type: european, value: max(x)}", "", ["final value", "highest"]),
        (GBM + "payoff: {type: european, value: mean(x) - 3}", "", ["final value", "integral"]),
        (GBM + "payoff: {type: european, value: (x - mean(x))^2}", "", ["statistics"]),
        (GBM + "payoff: {type: digital, set: min(x) < 90}", "", ["final value", "lowest"]),
        (GBM + "payoff: {type: european, value: 'max(x - 1,000, 0)'}", "", ["comma"]),
        (
            "sde: {model: gbm, sigma: 0.2}\npayoff: {type: vanilla, strike: 100}",
            "",
            ["start is 1", "strike 100"],
        ),
    ],
)
def test_a_slip_runs_with_a_warning_that_names_the_remedy(mlmc, spec, options, words):
    done = mlmc(f"estimate spec.yaml --eps 0.3 --json --no-plot {options}", spec)
    assert done.status == 0
    assert all(word in done.json["warnings"][0] for word in words), done.json["warnings"]


def test_a_run_states_its_problem(mlmc):
    done = mlmc("estimate spec.yaml --eps 0.3 --no-plot", TWO + PUT + "horizon: 0.7")
    assert (
        "Model custom from S = 100, r = 0.04; horizon 0.7; payoff vanilla put, strike 100, underlying S; no discount."
        in done.out
    )
    assert "Warning" not in done.err


def test_high_kurtosis_asks_nothing_of_the_user():
    spec = KNOWN["gbm digital"].spec | {"scheme": "milstein", "estimator": "plain"}
    assert mlmc_cli.load(spec).estimate(1e-3).warnings == []


@pytest.mark.parametrize("name", ["gbm digital", "cube 3", "barrier"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_limit_just_above_the_work_is_enough(name, seed):
    spec, right, _ = KNOWN[name]
    spec = spec | {"seed": seed, "scheme": "euler"}
    work = mlmc_cli.load(spec).estimate(right / 300).table.work[0]
    assert mlmc_cli.load(spec | {"max_work": 1.2 * work}).estimate(right / 300).converged
