"""A payoff with a pole has samples that fall short of its mean, and hide that they do."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import mlmc_cli
from mlmc_cli.hierarchies.sde.analysis.power_tail import power_tail
from validation.problems.base import gbm, mean_of, scalar


def estimated(value, seed, tolerance, **more):
    spec = {"sde": scalar(0.3, 0, 1), "horizon": 0.7, "payoff": mean_of(value), "max_work": 3e7}
    return mlmc_cli.load(spec | {"seed": seed} | more).estimate(**tolerance)


def mean_of_power(power):
    def density(y):
        return norm.pdf([y, -y], 0.3, 0.7**0.5).sum()

    return quad(density, 0, 12, weight="alg", wvar=(-power, 0))[0]


@pytest.mark.parametrize(
    ("value", "tolerance"),
    [
        ("abs(y)^-0.8", {"eps": 0.1}),
        ("1/abs(y)", {"rtol": 0.2}),
        ("1/y", {"eps": 1}),
        ("tan(y)", {"eps": 0.5}),
        ("(y - 2)^-2", {"rtol": 0.3}),
    ],
)
def test_a_mean_out_of_reach_is_not_converged(value, tolerance):
    for seed in range(8):
        result = estimated(value, seed, tolerance)
        assert not result.converged
        assert "large outcomes of payoff.value" in " ".join(result.warnings)


@pytest.mark.parametrize(("power", "eps"), [(0.4, 0.01), (0.6, 0.03)])
def test_a_weak_pole_gets_the_samples_that_it_needs(power, eps):
    for seed in range(8):
        (row,) = estimated(f"abs(y)^-{power}", seed, {"eps": eps}).table.to_dict("records")
        assert row["converged"]
        assert row["value"] == pytest.approx(mean_of_power(power), abs=3 * eps)


@pytest.mark.parametrize("claim", ["uniform(0, 1)^-0.7", "exp(exponential(0.7))"])
def test_pareto_claims_come_out_right_or_not_converged(claim):
    def total(claim, seed):
        sde = scalar(0, 0, 0.1, jumps=[{"rate": 1, "update": {"y": f"y + {claim}"}}])
        return estimated("y", seed, {"eps": 0.2}, sde=sde, max_work=3e8)

    for seed in range(3):
        (row,) = total(claim, seed).table.to_dict("records")
        assert row["converged"]
        assert row["value"] == pytest.approx(0.7 / 0.3, abs=0.6)
        without_a_mean = total(claim.replace("0.7", "1"), seed)
        assert not without_a_mean.converged
        assert "sde.jumps.0.update.y" in " ".join(without_a_mean.warnings)


def test_a_start_without_a_mean_is_not_converged():
    result = estimated("y", 0, {"rtol": 0.2}, sde=scalar("1/uniform(0, 1)", 0, 0.1))
    assert not result.converged
    assert "outcomes of sde.state" in " ".join(result.warnings)


def test_a_quantile_and_a_divisor_that_stays_positive_are_left_alone():
    assert estimated("1/abs(y)", 0, {"eps": 0.02}, statistics=["quantile(0.5)"]).converged
    result = estimated("1/x", 0, {"rtol": 0.01}, sde=gbm(1, 0, 3))
    assert result.converged
    assert result.table["value"][0] == pytest.approx(np.exp(6.3), rel=0.035)


@pytest.mark.parametrize("index", [0.7, 1.2, 1.6])
def test_the_index_of_a_power_law(index):
    rng = np.random.default_rng(0)
    tail = power_tail(rng.choice([-1, 1], 1 << 18) * rng.pareto(index, 1 << 18))
    error = index / 512**0.5
    assert tail.power == pytest.approx(index - error, abs=3.5 * error)


@pytest.mark.parametrize("payouts", [5, 40, 100, 300, 600, 1000, 3000])
def test_a_rare_payout_beside_a_small_usual_one_is_no_power_law(payouts):
    rng = np.random.default_rng(payouts)
    samples = 1e-3 * rng.normal(size=1 << 18)
    samples[:payouts] += rng.exponential(size=payouts)
    tail = power_tail(samples)
    assert tail is None
