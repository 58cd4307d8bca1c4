"""The walk on a fixed grid, on random numbers that are given."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from mlmc_cli.engine.kernel import GivenDraws
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.methods.walks.grid import Fork, terminal_simulation
from mlmc_cli.methods.walks.watched import watched_simulation
from tests.methods.parts import case_of, on_draws
from validation.problems.base import mean_of, pays, scalar

GROWTH = scalar(1, "0.4*y", "0.5*y")
ONE_STEP = {"horizon": 0.5, "levels": {"h0": 0.5}, "estimator": "plain"}


def euler(h, *normals):
    return math.prod(1 + 0.4 * h + 0.5 * math.sqrt(h) * z for z in normals)


def test_the_coarse_path_takes_the_sum_of_the_fine_noise():
    case = case_of(GROWTH, mean_of("y") | {"discount_rate": 0.2}, **ONE_STEP)
    fine, coarse = euler(0.25, 0.3, -1.1), euler(0.5, -0.8 / math.sqrt(2))
    rows = on_draws(case.simulation(1), 0.3, -1.1)
    assert rows["correction"] == approx([math.exp(-0.1) * (fine - coarse)])
    assert rows["fine"] == approx([math.exp(-0.1) * fine])


def test_milsteins_step_adds_its_second_order_term():
    case = case_of(GROWTH, mean_of("y"), **ONE_STEP, scheme="milstein")
    assert on_draws(case.simulation(0), 1.7)["fine"] == approx(
        [euler(0.5, 1.7) + 0.125 * 0.5 * (1.7**2 - 1)]
    )


def test_a_twin_takes_the_increments_in_reverse():
    case = case_of(
        "clark_cameron",
        mean_of("x2^2"),
        horizon=2,
        levels={"h0": 2},
        scheme="antithetic_milstein",
        estimator="plain",
    )
    a, b, c, d = 0.3, -1.1, 0.7, 0.2
    coarse = (a + c) * (b + d) / 2
    fine, twin = a * b / 2 + a * d + c * d / 2, c * d / 2 + c * b + a * b / 2
    assert on_draws(case.simulation(1), a, b, c, d)["correction"] == approx(
        [(fine**2 + twin**2) / 2 - coarse**2]
    )


def test_the_leaves_of_a_tree_share_their_past_and_are_averaged():
    setup = case_of(GROWTH, mean_of("y"), horizon=0.5, levels={"h0": 0.25}).method.setup
    rows = on_draws(terminal_simulation(setup, 0, [Fork(1, 3)]), 0.3, 1, -1, 0.6)
    assert rows["correction"] == approx([euler(0.25, 0.3, 0.2)])


def test_a_fork_within_a_step_shares_the_noise_up_to_it():
    setup = case_of(GROWTH, mean_of("y"), **ONE_STEP).method.setup
    rows = on_draws(terminal_simulation(setup, 0, [Fork(Fraction(9, 25), 2)]), 1, 0.5, -2)
    assert rows["correction"] == approx([euler(0.5, 0.6 + 0.8 * -0.75)])


def test_the_grid_passes_through_the_times_of_the_outputs():
    case = case_of(GROWTH, mean_of("y + t") | {"times": [0.1, 0.35]}, **ONE_STEP)
    first = euler(0.1, 0.3)
    assert on_draws(case.simulation(0), 0.3, 1)["fine"] == approx(
        [first + 0.1, first * euler(0.25, 1) + 0.35]
    )


@pytest.mark.parametrize("forks", [[], [Fork(1, 2)], [Fork(Fraction(3, 2), 2)]])
def test_each_date_is_met_once_on_every_branch(forks):
    payoff = pays(
        "path", value="n", dates=[0, 0.1, 0.3, 0.5], memory={"n": 0}, update={"n": "n + 1 + t"}
    )
    setup = case_of(GROWTH, payoff, **ONE_STEP).method.setup
    simulation = watched_simulation(setup, 0, False, forks)
    assert on_draws(simulation, *[0] * simulation.cost.work)["correction"] == approx([4.9])


def test_a_distribution_function_counts_a_value_on_its_threshold():
    case = case_of(
        scalar(0, 0, 1),
        pays("cdf", of="y^2", at=[0.5, 1, 4]),
        horizon=2,
        levels={"h0": 2},
        estimator="plain",
    )
    simulation = case.method.estimator.simulation(case.method.setup, 1)
    assert on_draws(simulation, 0.25, 0.75) == {"correction": [0, 0, 0], "fine": [1]}
    assert on_draws(terminal_simulation(case.method.setup, 1, [Fork(1, 2)]), 0, 1, 2)["fine"] == [4]


def test_the_last_step_in_closed_form():
    case = case_of(
        GROWTH, pays("digital", set="y > 1.2"), **ONE_STEP | {"estimator": "conditional"}
    )
    middle = euler(0.25, 0.3)
    fine = stats.norm.cdf((1.1 * middle - 1.2) / (0.25 * middle))
    coarse = stats.norm.cdf((1.2 + 0.25 * 0.3 - 1.2) / 0.25)
    assert on_draws(case.simulation(1), 0.3)["correction"] == approx([fine - coarse])


def test_a_twins_bridges_take_their_draws_in_reverse_too():
    case = case_of(
        scalar(0, 0, 1),
        pays("path", value="highest(y)"),
        horizon=2,
        levels={"h0": 2},
        scheme="antithetic_milstein",
        estimator="bridge",
    )
    level = case.method.estimator.simulation(case.method.setup, 1)
    plan = replace(level.fixed_plan, outputs=[path.observer.rows[0] for path in level.walk.fine])
    tops = NumpyRoute(plan).run(GivenDraws(np.array([[1.0], [-2], [math.exp(-4)], [1]])), 1)
    assert tops.ravel() == approx([(0 + 1 + 3) / 2, (-2 - 1 + 3) / 2])


@pytest.mark.parametrize(("phase", "paid"), [(0.2, 0), (0.6, 0.5)])
def test_a_switch_in_time_is_read_at_a_random_share_of_the_step(phase, paid):
    case = case_of(scalar(0, "t > 0.2", 1), mean_of("y"), **ONE_STEP)
    assert on_draws(case.simulation(0), phase, 0)["fine"] == [paid]
