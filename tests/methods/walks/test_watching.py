import pytest

import mlmc_cli
from tests.support import estimate, levels
from validation.problems import PROBLEMS
from validation.problems.base import gbm, pays, scalar
from validation.problems.papers import ASSET, HESTON


@pytest.mark.parametrize(
    ("built_in", "value"),
    [(pays("asian", strike=100), "max(integral(x) - 100, 0)"), (pays("lookback"), "x - lowest(x)")],
)
def test_a_path_payoff_has_the_built_in_ones_levels(built_in, value):
    first, second = (
        levels({"sde": ASSET, "payoff": each}, 4, 2000)["convergence"]
        for each in (built_in, pays("path", value=value))
    )
    assert first.variance.tolist() == pytest.approx(second.variance.tolist(), rel=1e-9)


@pytest.mark.parametrize(
    "spec",
    [
        PROBLEMS["weekly barrier by milstein"].spec,
        PROBLEMS["local volatility corridor"].spec,
        PROBLEMS["squared range"].spec,
        {"sde": HESTON, "payoff": pays("lookback", dates=40)},
        {"sde": gbm(1, 0, 0.5), "payoff": pays("path", value="integral(x*(t > 0.3))*highest(x)")},
        {
            "sde": scalar("uniform(0, 1)", 0, 1, reflect={"y": [0, 1]}),
            "payoff": pays("path", value="integral(y)^2"),
        },
    ],
)
def test_a_coarse_path_has_the_law_of_the_level_below(spec):
    assert levels(spec, 4, 400_000)["convergence"].consistency.max() < 1


def test_most_samples_of_a_daily_barrier_take_one_step():
    found = (
        mlmc_cli.load(PROBLEMS["daily barrier"].spec | {"sampling": "random"})
        .estimate(0.02)
        .tables["estimate_levels"]
    )
    assert found.steps.tolist() == [1, 252]
    assert found.samples[0] > 30 * found.samples[1]


def test_updates_all_see_the_old_memory_and_the_exact_date():
    payoff = pays(
        "path",
        dates=[0, 0.1, 0.3, 0.7],
        memory={"a": 0, "b": 1, "n": 0},
        update={"a": "b", "b": "a + b", "n": "n + (t >= 0.3)"},
        value="10*b + n",
    )
    assert estimate({"sde": ASSET, "horizon": 0.7, "payoff": payoff}, 0.1).value == 52


PATH = "payoff:\n  type: path\n  value: m\n  memory: {m: 0}\n"


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("parameters:\n  a: b\n  b: 2*a\npayoff: {type: european, value: a}", "in a circle"),
        (PATH + "  update: {m: x}\n  dates: [0.5, 0.2]", ":7: payoff.dates: 0.2 comes after 0.5"),
        (PATH + "  update: {m: x}\n  dates: [0.5, 2]", ":7: payoff.dates: Every date must lie"),
        (PATH + "  update: {m: x}\n  dates: 1e9", "from 1 to 10,000"),
        (PATH + "  update: {n: x}\n  dates: 2", ":6: payoff.update.n: 'n' is not in memory"),
        (PATH + "  update: {m: x}", "needs dates"),
        (
            "payoff: {type: barrier, kind: double-out, strike: 1, barrier: [3, 2]}",
            ":2: payoff.barrier: Give the levels",
        ),
        ("payoff: {type: exit_cdf, domain: x < 2, at: 3}", "horizon: 3"),
        ("payoff: {type: vanilla, strike: 1}\nhorizon: inf", "finite horizon"),
    ],
)
def test_bad_contracts_are_refused_with_their_line(mlmc, rest, message):
    done = mlmc("validate spec.yaml", "sde: {model: gbm, sigma: 0.2}\n" + rest)
    assert done.status == 2
    assert message in done.err


def test_a_start_outside_the_walls_is_refused():
    with pytest.raises(mlmc_cli.SpecError, match="outside the walls"):
        mlmc_cli.load(
            {
                "sde": scalar(-1, 0, 1, reflect={"y": [0, "inf"]}),
                "payoff": pays("european", value="y"),
            }
        )
