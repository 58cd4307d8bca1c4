import pytest

import mlmc_cli
from mlmc_cli.output.tables import read_csv
from tests.support import assert_estimates, levels
from validation.problems import PROBLEMS
from validation.problems.base import gbm, pays


def spec_of(name, **more):
    return PROBLEMS[name].spec | more


@pytest.mark.parametrize(
    ("name", "by", "right"),
    [
        ("barrier delta", "sde.sigma", 25.4694),
        ("call rho", "sde.x0", 0.636831),
        ("call rho", ["sde.x0", "sde.x0"], 0.018762),
        ("call rho", "sde.sigma", 37.5240),
        ("call rho", "horizon", 6.41403),
        ("digital delta", ["sde.x0", "sde.x0"], -0.000328335),
        ("digital delta", "sde.sigma", -0.656671),
        ("heston delta", "sde.v0", 48.8512),
    ],
)
@pytest.mark.slow
def test_known_derivatives(name, by, right):
    assert_estimates(spec_of(name, derivative=by), right, 2e-3 * abs(right))


def test_branching_with_a_smoothed_last_step_tames_a_digitals_delta():
    spec = spec_of("digital delta", scheme="milstein", estimator="branching")
    tables = levels(spec, 8, 20_000)
    assert tables["convergence"].h.iloc[-1] == 2**-9
    assert tables["convergence"]["kurtosis"].iloc[-1] < 30
    assert tables["rates"].beta[0] >= 1.3
    assert tables["convergence"].consistency.max() < 1


@pytest.mark.parametrize("key", ["sde.dimension", "payoff.side", "sde.nothing", "seed"])
def test_only_a_continuous_number_has_a_derivative(key):
    with pytest.raises(
        mlmc_cli.SpecError, match=r"Choose from: parameters\.r, sde\.x0, sde\.mu, sde\.sigma"
    ):
        mlmc_cli.load(spec_of("call rho", derivative=key))


def test_a_number_at_its_limit_is_refused():
    with pytest.raises(mlmc_cli.SpecError, match="off its limit"):
        mlmc_cli.load(
            {
                "sde": gbm([1, 1], 0, 0.2, correlation=1),
                "payoff": pays("vanilla", strike=1),
                "derivative": "sde.correlation",
            }
        )


def test_the_table_needs_no_option(mlmc, tmp_path):
    spec = "parameters: {r: 0.05, idle: 3}\nsde: {model: gbm, x0: 100, mu: r, sigma: 0.2}\npayoff: {type: vanilla, strike: 100, discount_rate: r}"
    done = mlmc("greeks spec.yaml --out o", spec)
    assert done.status == 0
    assert all(name in done.out for name in ("delta", "gamma", "vega", "rho"))
    rows = {row["by"]: row["value"] for row in read_csv(tmp_path / "o/greeks.csv")}
    right = {
        "value": 10.45058,
        "sde.x0": 0.636831,
        "sde.x0, sde.x0": 0.018762,
        "parameters.r": 53.2325,
        "parameters.idle": 0,
        "sde.sigma": 37.524,
        "horizon": 6.41403,
    }
    assert {by: rows[by] for by in right} == pytest.approx(right, rel=0.03)
    assert "100% from stored samples" in mlmc("greeks spec.yaml --out o --no-plot").out
    assert mlmc("report o").status == 0


def test_the_greeks_of_a_barrier_all_converge():
    sde = {"model": "gbm", "x0": 100, "mu": 0.04, "sigma": 0.2}
    payoff = {"type": "barrier", "strike": 100, "barrier": 90, "discount_rate": 0.04}
    assert mlmc_cli.load({"sde": sde, "payoff": payoff}).greeks().converged
