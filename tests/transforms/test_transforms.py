"""Each transform on samples that are given, and how transforms compose."""

import json
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.moments import Cost
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.transforms.base import composed
from mlmc_cli.transforms.derivatives.differences import Differenced
from mlmc_cli.transforms.importance.shifts import Drift, Shifts, log_density_ratio
from mlmc_cli.transforms.lookahead import Lookahead
from mlmc_cli.transforms.statistics.linearised import Statistics, Trial
from mlmc_cli.transforms.thresholds import Thresholds
from tests.driver.parts import tally
from tests.methods.parts import case_of
from validation.problems.base import mean_of, pays, scalar

BACKEND = NumpyBackend()


@dataclass(frozen=True)
class Given(Simulation):
    fine: tuple
    coarse: tuple | None = None
    cost = Cost(1)

    def samples(self, backend):
        fine = np.array([self.fine], float)
        correction = fine - self.coarse if self.coarse else fine
        return lambda stream, count: ({"correction": correction, "fine": fine}, Cost(count))


def rows_of(simulation, count=4):
    rows, _ = simulation.samples(BACKEND)(BACKEND.stream(np.random.SeedSequence(0)), count)
    return {name: row.tolist() for name, row in rows.items()}


def setup_of(payoff, **more):
    return case_of(scalar(2, 0, 1), payoff, **more).method.setup


def test_thresholds_count_a_value_that_equals_one():
    setup = setup_of(pays("cdf", of="y", at=[1, 2.5], discount_rate=math.log(2)))
    simulation = Thresholds().simulation(lambda *_: Given((1, 2, 3, 0.5)), setup, 0)
    below = [[0.5, 0, 0, 0.5], [0.5, 0.5, 0, 0.5]]
    np.testing.assert_allclose(list(rows_of(simulation).values()), [below, below])
    counted = simulation.sampler(BACKEND)(None, 4).moments["correction"]
    assert counted.mean == approx([0.25, 0.375])
    assert counted.variance == approx(np.var(below, axis=1, ddof=1))


def stepped(trial, fine, coarse=None):
    transform = Statistics((trial,))
    simulation = transform.simulation(
        lambda *_: Given(fine, coarse), setup_of(mean_of("y")), int(bool(coarse))
    )
    return rows_of(simulation)["correction"][0]


def test_the_steps_of_a_spread():
    assert stepped(Trial("variance", 0, [0], centre=1, width=2), (0, 4)) == [-3, 5]
    assert stepped(Trial("sd", 0, [0], centre=1, width=2), (0, 4)) == [-0.75, 1.25]


def test_a_correction_is_the_difference_of_two_steps():
    assert stepped(Trial("variance", 0, [0], centre=1, width=2), (0, 4), (3, 4)) == [-3, 0]


def test_the_steps_of_a_tail():
    tail = Trial("shortfall", 0.8, [0], centre=1, width=0.1, density=0.5)
    assert stepped(tail, (0, 4)) == approx([0, 15])
    assert stepped(tail._replace(kind="quantile"), (0, 1, 4)) == approx([-0.4, 0.6, 1.6])


def test_smoothing_leaves_no_bias_of_second_order():
    outcomes = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    trial = Trial("quantile", 0.8, [0], centre=stats.norm.ppf(0.8), width=0.3, density=1)
    assert (
        abs(np.mean(stepped(trial, tuple(outcomes)))) < 4e-4
    )  # and 3.5e-3 without Richardson's step


def derivative_of(function, by, **more):
    """Of a sample that is this function of the start."""
    method = case_of(scalar(2, 0, 1), mean_of("y"), derivative=by, **more).method

    def inner(setup, level):
        return Given((function(setup.problem.sde.start["y"]),))

    simulation = composed(inner, method.transforms)(method.setup, 0)
    return {name: row[0][0] for name, row in rows_of(simulation, 1).items()}


def test_a_tiny_bump_gives_the_derivative():
    assert derivative_of(math.exp, ["sde.state.y"])["correction"] == approx(math.exp(2))
    assert derivative_of(math.exp, ["sde.state.y"] * 2)["correction"] == approx(math.exp(2))


def test_a_wide_bump_is_extrapolated_and_its_correction_is_the_residual():
    found = derivative_of(lambda y: y**3, ["sde.state.y"], bump=0.1)
    assert (found["correction"], found["residual"]) == approx((12, -0.01))


def test_thinning_keeps_the_means():
    @dataclass(frozen=True)
    class Constant(Simulation):
        value: float
        cost = Cost(1)

        def samples(self, backend):
            return lambda _, count: (
                dict.fromkeys(("correction", "fine"), np.full((1, count), self.value)),
                Cost(count),
            )

    stencil = case_of(
        scalar(2, 0, 1), mean_of("y"), derivative="sde.state.y", bump=0.1
    ).method.stencil
    parts = [Constant(problem.sde.start["y"] ** 3) for problem in stencil.problems]
    simulation = Differenced(parts[0], parts, stencil.weights, thinned=True)
    rows, cost = simulation.samples(BACKEND)(None, 2000)
    assert (rows["correction"].mean(), rows["residual"].mean()) == approx((12, -0.01))
    assert cost.work == 500 * 4 + 1500 * 2


def test_a_statistic_under_a_derivative_moves_its_centre():
    method = case_of(
        scalar(2, 0, 1), mean_of("y"), derivative="sde.state.y", statistics=["variance"]
    ).method
    method = method.adding(
        Statistics((Trial("variance", 0, [0], centre=1, slope=3),), for_slope=True)
    )
    simulate = composed(
        lambda setup, _: Given((setup.problem.sde.start["y"] ** 2,)), method.transforms
    )
    assert rows_of(simulate(method.setup, 0), 1)["correction"][0] == approx([2 * (4 - 1) * (4 - 3)])


def test_shared_paths_give_each_derivative():
    sde = {"model": "gbm", "x0": 2, "mu": 0.3, "sigma": 1e-9}
    case = case_of(
        sde, mean_of("x") | {"discount_rate": 0.1}, derivative="sde.x0", levels={"h0": 1}
    )
    rows = rows_of(case.shared_by(["sde.x0", "sde.mu", "payoff.discount_rate"]).simulation(0), 1)
    assert np.ravel(rows["correction"]) == approx(
        math.exp(-0.1) * np.array([1.3, 2, -2.6]), rel=1e-3
    )


def test_the_weight_of_a_mixture():
    numbers, means = np.array([[0.5, 3.0]]), np.array([[2.0, 0.0]])
    ratio = (
        0.75 * stats.norm.pdf(numbers[0] - 2) + 0.25 * stats.norm.pdf(numbers[0])
    ) / stats.norm.pdf(numbers[0])
    assert np.exp(log_density_ratio(numbers, means, np.array([0.75, 0.25]))) == approx(ratio)


SHIFTS = Shifts(
    [0.75, 0.25], [Drift("motion", 0, [0.0, 1.0], [[0.0, 5.0], [0.0, 0.0]])], [3.0], 1e-6
)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_shifted_noise_keeps_the_mean(sampling):
    case = case_of(
        scalar(2, 0, 1), mean_of("3 + (y > 7)"), estimator="plain", sampling=sampling
    ).adding(SHIFTS)
    found = case.sample(Chunk("test", 0, 0, 8192), BACKEND).moments["correction"]
    assert found.mean_se[0] < 0.05 * stats.norm.sf(5)
    assert abs(found.mean[0] - 3 - stats.norm.sf(5)) < 4 * found.mean_se[0]


def test_few_weights_ask_for_more_samples_and_then_fail_the_run():
    def findings(kurtosis):
        return SHIFTS.findings(
            [Finding("tail", samples=[1e9])], 0.1, [tally(1000, 0, 1, kurtosis=kurtosis)]
        )

    assert findings(10) == []
    assert [(each.samples, each.force) for each in findings(100)] == [([4000], Force.ADVICE)]
    assert not findings(500)[-1].asks_for_work


def test_lookahead_gives_the_squared_mean_of_the_corrections():
    case = case_of(scalar(1, "y", 0), mean_of("y"), levels={"h0": 0.25}).adding(Lookahead(3))
    squared = (1.125**8 - 1.25**4) ** 2
    assert np.ravel(rows_of(case.simulation(1), 1)["correction"]) == approx([squared] * 2)


def test_a_worker_builds_the_same_transforms_from_the_shipment():
    case = (
        case_of(scalar(2, 0, 1), mean_of("y"), statistics=["sd"])
        .adding(SHIFTS)
        .with_trials([Trial("sd", 0.0, [0], width=1.0)])
    )
    again = Case.described(json.loads(json.dumps(case.shipment)), 0)
    assert again.shipment == case.shipment
    assert rows_of(again.simulation(1)) == rows_of(case.simulation(1))


@pytest.mark.parametrize(
    ("payoff", "more", "transform", "words"),
    [
        (pays("exit_time", domain="y < 3"), {}, SHIFTS, "paths of one length"),
        (
            mean_of("y"),
            {"estimator": "branching"},
            Statistics((Trial("sd", 0, [0]),)),
            "may average",
        ),
        (
            pays("cdf", of="y", at=[1]),
            {"estimator": "plain"},
            Statistics((Trial("sd", 0, [0]),)),
            "has many",
        ),
        (
            mean_of("y"),
            {"derivative": ["sde.state.y"] * 2},
            Statistics((Trial("sd", 0, [0]),)),
            "only a mean",
        ),
    ],
)
def test_what_cannot_be_combined_is_refused(payoff, more, transform, words):
    with pytest.raises(SpecError, match=words):
        case_of(scalar(2, 0, 1), payoff, **more).adding(transform)
