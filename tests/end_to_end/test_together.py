"""Features that meet. `make calibration` runs these problems, and the costlier ones, on many seeds."""

import json
import math
import shutil
import warnings

import numpy as np
import pytest

import mlmc_cli
import mlmc_cli.plugin
from mlmc_cli.errors import MlmcError
from tests.support import DATA, assert_estimates, mostly_slow
from validation.problems import PROBLEMS
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.together.parts import at, at_rate, counts, table, when

# The factor on each one's tolerance, where the usual 2 would take many seconds.
LOOSER = {"stepped heston": 5, "reset level slope": 4, "two genes": 4, "geometric under when": 3}
COSTLY = {
    "a damped ringing in the long run",
    "a drift that many shocks switch",
    "a far penalty above, as the excess over a cap",
    "a far penalty as a jump",
    "a far penalty in a table",
    "a far penalty through a flag",
    "a far penalty under a jump",
    "a far penalty with a slope under a jump",
    "a flag by the drift",
    "a flag by the time it is armed",
    "a large count's quantile by its size",
    "a long run under a rare regime",
    "a noisy timer's doses",
    "a perpetuity that a late jump starts",
    "a pool that is refilled when empty",
    "a renewal's long-run quantile",
    "a switch after many shocks",
    "a switch after slow warming",
    "a switch after slow wear",
    "a switch in the long run by its rate",
    "a variance by a rare shock's rate",
    "an exit after a drift that turns",
    "count quantile",
    "doses by their period",
    "local volatility corridor",
    "quantiles of squared arrivals",
    "rare greeks",
    "resets by the volatility",
    "slow logistic wear",
    "table items",
    "the gap to a ladder in the long run",
    "the side that is reached first",
    "the time above the start",
}
NAMES = [n for n, each in PROBLEMS.items() if each.group.endswith("together") and n not in COSTLY]


@pytest.mark.parametrize("name", mostly_slow(NAMES))
def test_a_problem_comes_out_right(name):
    _, spec, right = PROBLEMS[name]
    looser = {key: float(each) * LOOSER.get(name, 2) for key, each in spec["estimate"].items()}
    found = mlmc_cli.load(spec).estimate(**looser).table
    tolerance = looser.get("eps") or looser["rtol"] * np.abs(right())
    assert found.converged.all()
    assert (np.abs(found.value - right()) <= 3.5 * tolerance).all()


def test_a_smaller_bump_still_meets_the_rare_jumps():
    _, spec, right = PROBLEMS["a variance by a rare shock's rate"]
    assert_estimates(spec | {"seed": 1}, right(), 30)


@pytest.mark.parametrize("name", ["low quantile", "narrow spread", "a quantile of whole prices"])
@pytest.mark.slow
def test_a_value_does_not_rest_on_the_seed(name):
    _, spec, right = PROBLEMS[name]
    for seed in range(20):
        row = mlmc_cli.load(spec | {"seed": seed}).estimate().table.iloc[0]
        assert row.converged
        assert abs(row.value - right()) <= 4 * row.eps


@pytest.mark.slow
def test_a_shortfall_at_a_gap_does_not_rest_on_the_side_that_the_first_paths_show():
    _, spec, right = PROBLEMS["a shortfall just below the gap above a narrow law"]
    for seed in range(1, 7):
        assert_estimates(spec | {"seed": seed}, right(), 0.025)


def test_a_sweep_changes_two_points_of_one_table():
    spec = PROBLEMS["table items"].spec
    found = mlmc_cli.load(spec).sweep().table
    assert np.abs(found.value - spec["expect"]["sweep"]).max() <= 3 * 0.05


def test_the_greeks_of_a_rare_event_are_each_good_to_their_own_size():
    found = mlmc_cli.load(PROBLEMS["rare greeks"].spec).greeks().table
    np.testing.assert_allclose(found.value, [9.05753e-8, -3.0054e-8, 1.2525e-5], rtol=0.06)


def test_a_far_penalty_counts_under_a_named_scheme_too():
    _, spec, right = PROBLEMS["far penalty"]
    assert_estimates(spec | {"scheme": "euler"}, right(), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["in a table", "with a slope under a jump"])
def test_a_far_penalty_under_a_jump_does_not_rest_on_the_seed(how):
    _, spec, right = PROBLEMS[f"a far penalty {how}"]
    for seed in range(4):
        assert_estimates(spec | {"seed": seed}, right(), 1.5)


def test_a_row_with_no_spread_raises_no_warning_of_numpy():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mlmc_cli.load(PROBLEMS["sd of a constant"].spec).estimate().converged


def test_each_output_gets_a_default_tolerance_in_its_own_units():
    sde = custom({"p": 3e-7, "v": 2}, {}, {"p": 1e-7, "v": 1})
    spec = {"sde": sde, "horizon": 0.7, "payoff": pays("european", value={"p": "p", "v": "v"})}
    found = mlmc_cli.load(spec).estimate().table
    assert list(found.eps) == [1e-10, 1e-3]
    assert (np.abs(found.value - [3e-7, 2]) <= 3 * found.eps).all()


def test_a_variance_gets_a_default_tolerance_in_squared_units():
    spec = {"sde": scalar(0, 0, 1e-6), "payoff": mean_of("y"), "statistics": ["variance"]}
    row = mlmc_cli.load(spec).estimate().table.iloc[0]
    assert row.eps < 1e-14
    assert abs(row.value - 1e-12) <= 3 * row.eps


def test_each_row_has_its_own_verdict(mlmc):
    spec = {
        "sde": {"model": "brownian", "x0": 3},
        "payoff": pays("european", value={"level": "x", "move": "x - 3", "never": "x > 99"}),
        "sampling": "random",
    }
    done = mlmc("estimate spec.yaml --rtol 0.01 --json --no-plot", json.dumps(spec))
    assert done.status == 3
    assert [row["converged"] for row in done.json["results"]] == [True, False, False]
    shown = mlmc("estimate spec.yaml --rtol 0.01 --no-plot")
    assert shown.out.split().count("NO") == 2
    assert "the value of move cannot be told from 0" in done.json["warnings"][0]


def test_a_seasonal_equation_has_no_long_run_law():
    spec = {"sde": scalar(2, "2 + sin(t) - y", 0.4), "payoff": pays("stationary", value="y")}
    result = mlmc_cli.load(spec).estimate(0.05)
    assert not result.converged
    assert "keeps changing with t" in result.warnings[-1]


@pytest.mark.parametrize(
    ("sde", "reason"),
    [
        (scalar(0, "10 - y - max(y - 5, 0)*(1 + sin(2*pi*t))", 0.5), "keeps changing with t"),
        (
            custom(
                {"y": 0, "age": 0},
                {"y": "-y", "age": 1},
                {"y": 0.5},
                jumps=[when("age >= 0.25", age=0, y="y + 1")],
            ),
            "keeps cycling",
        ),
        (
            custom(
                {"y": 0, "due": 1},
                {"y": "-y"},
                {"y": 0.5},
                jumps=[when("t >= due", due="due + 1", y="y + 1")],
            ),
            "keeps cycling",
        ),
    ],
)
def test_a_cycle_is_seen_however_it_is_written(sde, reason):
    result = mlmc_cli.load({"sde": sde, "payoff": pays("stationary", value="y")}).estimate(0.05)
    assert not result.converged
    assert reason in result.warnings[-1]


@pytest.mark.slow
def test_a_fast_turn_with_no_horizon_is_not_taken_for_an_explosion():
    """The time for a lightly damped spin to reach its equator, by quadrature of its own equation."""
    spec = PROBLEMS["spin"].spec
    sde = spec["sde"] | {"state": {"mx": 0, "my": 0, "mz": 1}}
    endless = {"sde": sde, "horizon": "inf", "payoff": pays("exit_time", domain="mz > 0")}
    assert_estimates(
        spec | endless | {"parameters": spec["parameters"] | {"al": 0.02}}, 1.89e-9, 4e-10
    )


def test_an_angle_may_wander_under_a_settled_value():
    spec = {"sde": scalar(0.3, 1.5, 1), "payoff": pays("stationary", value="sin(y)^2")}
    assert_estimates(spec, 0.5, 0.01)


@pytest.mark.slow
def test_a_quantile_between_two_equal_chances_is_not_converged():
    coin = counts({"n": 0}, at([0.5], n="uniform(0, 1) < 0.5"))
    spec = {"sde": coin, "payoff": mean_of("n"), "statistics": ["quantile(0.5)"]}
    row = mlmc_cli.load(spec).estimate(0.05).table.iloc[0]
    assert not row.converged
    assert row.interval_low <= 0 <= row.interval_high


def test_a_strike_beside_an_atom_keeps_its_own_slope():
    """The second opinion's bump reaches over the atom at 2, and so sees another slope."""
    spec = {
        "sde": counts({"n": 0}, at_rate(2, n="n + 1")),
        "payoff": pays("vanilla", strike=2.004),
        "derivative": "payoff.strike",
    }
    found = assert_estimates(spec, -(1 - 5 * math.exp(-2)), 0.005)
    assert found.differentiation == "pathwise"


def test_a_jump_is_repeated_until_its_condition_is_false():
    stock = counts({"q": 3, "n": 0}, at([0.4], q="q - 10"), when("q <= 0", q="q + 2", n="n + 1"))
    assert_estimates({"sde": stock, "payoff": mean_of("n")}, 4, 1e-6)


def test_conditions_that_set_each_other_off_for_ever_are_refused():
    circle = counts({"a": 0}, at([0.4], a=1), when("0 < a < 2", a=2), when("a >= 2", a=1))
    with pytest.raises(MlmcError, match="repeat for ever"):
        mlmc_cli.load({"sde": circle, "payoff": mean_of("a")}).estimate(0.1)


def test_a_jump_that_lands_on_its_own_threshold_acts_as_a_wall():
    sde = scalar(0.1, 0, 1, jumps=[when("y < 0", y="-y")])
    assert_estimates({"sde": sde, "horizon": 0.7, "payoff": mean_of("y^2")}, 0.71, 0.05)


def test_a_table_in_hestons_noise_rules_its_exact_steps_out():
    sde = custom(
        {"s": 100, "v": 0.04},
        {"v": "1.5*(0.04 - v)"},
        {"s": "f(s)*sqrt(v)*s", "v": "0.2*sqrt(v)"},
    )
    tables = table([99, 100, 101], [1, 3, 1])
    spec = {"sde": sde, "tables": tables, "payoff": pays("vanilla", underlying="s", strike=100)}
    assert mlmc_cli.load(spec).estimate(1.0).table.scheme[0] != "exact_variance"


@pytest.mark.parametrize("scheme", ["leaning", "leaning_euler"])
def test_a_plugins_scheme_is_not_taken_for_exact(mlmc, scheme, monkeypatch):
    registry = mlmc_cli.plugin.Scheme.registry
    monkeypatch.setattr(registry, "entries", dict(registry.entries))
    spec = {
        "sde": {"model": "brownian", "mu": 1, "sigma": 0.3},
        "payoff": mean_of("x"),
        "scheme": scheme,
    }
    shutil.copy(DATA / "plugins" / "leaning.py", f"{scheme}.py")
    done = mlmc(
        f"estimate spec.yaml --eps 0.01 --json --no-plot --plugin {scheme}.py", json.dumps(spec)
    )
    assert done.json["results"][0]["value"] == pytest.approx(1, abs=0.03)


def test_a_rebate_at_the_start_is_not_discounted():
    payoff = pays("barrier", strike=90, barrier=100, rebate=3, discount_rate="0.05 + 0.01*t")
    assert_estimates({"sde": gbm(98, 0, 0.2), "payoff": payoff}, 3, 1e-9)
