import math

import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from tests.support import DATA, assert_agree, assert_estimates, levels
from validation.problems.papers import KNOWN, cube, maximum_cdf, problem

METHODS = {
    "plain": "plain",
    "splitting": {"type": "splitting", "boundary_shift": False},
    "splitting+shift": "splitting",
}
PLANE = {"model": "brownian", "dimension": 2}
SKEWED = PLANE | {"mu": [0.3, -0.2], "sigma": [0.5, 1.5], "correlation": -0.6}


def slanted_wall():
    """2·x1 + x2 is a Brownian motion with drift, and its maximum's law gives the exit time."""
    spread, times = math.sqrt(1 + 2.25 - 2 * 0.6 * 1.5), (np.arange(20_000) + 0.5) / 20_000
    right = maximum_cdf(1, 0.4 * times, spread * np.sqrt(times)).mean()
    return problem(SKEWED, "exit_time", domain="2*x1 + x2 < 1"), right


def manufactured():
    """u = e^t·(1 + a² + a·b) + 5t² solves u_t + Lu − V·u + f = 0 for this f."""
    sde = {
        "model": "custom",
        "state": {"a": 0.2, "b": -0.1},
        "drift": {"a": "-a + t", "b": "a"},
        "diffusion": {"a": ["1 + 0.2*b", 0], "b": [0.3, "0.5 + 0.3*t"]},
    }
    u, potential = "exp(t)*(1 + a^2 + a*b)", "(1 + t + b^2)"
    generator = "exp(t)*((t - a)*(2*a + b) + a^2 + (1 + 0.2*b)^2 + 0.3*(1 + 0.2*b))"
    source = f"({potential} - 1)*{u} - {generator} + {potential}*5*t^2 - 10*t"
    # g equals u on the circle and at T. Its other slope across the circle gives the shift work.
    boundary = f"{u} + 5*t^2 + (1 - t)*(a^2 + b^2 - 1)"
    entries = {"source": source, "boundary": boundary, "potential": potential}
    return problem(sde, "feynman_kac", domain="a^2 + b^2 < 1", **entries), 1 + 0.04 - 0.02


BALL = problem(PLANE | {"x0": [0.2, 0]}, "exit_time", domain="norm(x) < 1") | {"horizon": 20}, 0.48


@pytest.mark.parametrize("dimension", [1, 3, 10])
def test_cubes(dimension):
    assert_estimates(*cube(dimension)[:2], 1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_three_methods_reach_one_value(method):
    assert_estimates(*cube(3)[:2], 4e-3, estimator=METHODS[method])


@pytest.mark.parametrize("method", METHODS)
def test_levels_match_independent_simulations(method, backend):
    counts = [200_000, 50_000, 30_000, 20_000, 20_000][: 5 if backend == "numba" else 3]
    found = levels(cube(3).spec, len(counts) - 1, counts, backend, estimator=METHODS[method])
    reference = pd.read_csv(DATA / "exit_levels.csv").query("method == @method")
    for ours, right in zip(found["convergence"].itertuples(), reference.itertuples(), strict=False):
        assert_agree(ours.mean, ours.mean_se, right.mean, right.mean_se)
        assert_agree(ours.variance, ours.variance_se, right.variance, ours.variance_se / 3)
        assert ours.work == pytest.approx(right.work, rel=0.02)
        assert ours.consistency < 1


@pytest.mark.parametrize(
    ("spec", "right"), [BALL, slanted_wall(), manufactured()], ids=["ball", "wall", "pde"]
)
def test_exact_solutions_with_first_order_bias(spec, right):
    assert_estimates(spec, right, 2e-3, scheme="euler")
    rates = levels(spec, 3, [2, 1e6, 5e5, 3e5], scheme="euler")["rates"].iloc[0]
    assert rates.alpha > 0.85 - 3 * rates.alpha_se  # the first order may have a small constant
    assert rates.alpha_se < 0.1


@pytest.mark.parametrize(
    "domain",
    [
        "-1 < x1 < 1 and abs(x2) < 1",
        "not (max(x) >= 1 or min(x) <= -1)",
        "min(1 - x^2) > 0",
        "(-1 < x1 < 0.5 or -0.5 < x1 < 1) and x2^2 < 1",
    ],
)
def test_one_square_written_in_several_ways(domain):
    assert_estimates(problem(PLANE, "exit_time", domain=domain), cube(2).value, 2e-3)


@pytest.mark.parametrize(
    "more",
    [
        {"levels": {"refinement": 2}},
        {"levels": {"refinement": 3, "h0": 0.125}},
        {"estimator": {"type": "splitting", "splits": 3}},
        {"estimator": {"type": "splitting", "splits": "ceil(2^level/sqrt(level))"}},
        {"estimator": {"type": "plain", "boundary_shift": True}},
    ],
    ids=str,
)
def test_other_settings(more):
    assert_estimates(*KNOWN["cube 1"][:2], 2e-3, **more)


def test_the_other_rule_for_splits():
    spec = cube(1).spec | {"estimator": {"type": "splitting", "splits": "⌈2^level/√level⌉"}}
    (case,) = mlmc_cli.load(spec)._unchanged
    levels = [case.method.estimator.simulation(case.method.setup, n) for n in range(1, 6)]
    assert [each.splits for each in levels] == [2, 3, 5, 8, 15]


def test_a_path_that_never_leaves_takes_exactly_the_steps_to_the_horizon():
    table = levels(problem("brownian", "exit_time", domain="x < 100"), 2, 10)["convergence"]
    assert list(table.work) == [10, 40, 160]
    assert list(table.fine_mean) == pytest.approx([1, 1, 1], abs=1e-15)


def test_discounting_stops_with_the_path():
    spec = problem("brownian", "feynman_kac", domain="abs(x) < 1", boundary=1, discount_rate=0.5)
    assert_estimates(spec, 1 / math.cosh(1), 1e-3, horizon=50)


def test_drawn_copies_start_where_the_survivor_stands():
    spec = cube(1).spec | {"estimator": METHODS["splitting"], "horizon": 50}
    tables = [mlmc_cli.load(spec | {"seed": seed}).paths(2).table for seed in range(20)]
    assert {table.branch.max() for table in tables} <= {0, 4}
    split = [table for table in tables if table.branch.max()]
    assert split
    for table in split:
        for (path, _), copy in table[table.branch > 0].groupby(["path", "branch"]):
            trunk = table[(table.path == path) & (table.branch == 0)]
            assert copy.x1.iloc[0] == trunk.x1.iloc[-1]
            assert abs(copy.x1.iloc[-1]) >= 1 > copy.x1.iloc[:-1].abs().max()
