"""The walk in a loop, on paths without noise, whose every step is known."""

import math

import numpy as np
from pytest import approx

from mlmc_cli.engine.numpy_backend import NumpyBackend
from tests.methods.parts import case_of
from validation.problems.base import custom, pays, scalar
from validation.problems.together.parts import when


def sample(case, level):
    backend = NumpyBackend()
    rows, cost = case.simulation(level).samples(backend)(
        backend.stream(np.random.SeedSequence(0)), 3
    )
    return {name: row[0, 0] for name, row in rows.items()}, cost / 3


def drifting(**more):
    payoff = pays("exit_time", domain="y < 1.1")
    return case_of(
        scalar(0, 1, 0), payoff, levels={"h0": 1}, **{"horizon": 3, "estimator": "plain"} | more
    )


def test_the_survivor_goes_on_alone_with_its_own_step():
    rows, cost = sample(drifting(), 1)
    assert rows == {"correction": 1.25 - 2, "fine": 1.25, "capped": 0}
    assert (cost.steps, cost.path_steps) == (8, 5)


def test_copies_of_a_survivor_are_averaged():
    # The coarse path overshoots at once, and the fine one then takes its time.
    case = case_of(
        scalar(0, "1.2 - y", 0),
        pays("exit_time", domain="y < 1.1"),
        horizon=9,
        levels={"h0": 1},
        estimator={"type": "splitting", "splits": 3},
    )
    steps = math.ceil(math.log(0.1 / 1.2) / math.log(0.75))
    rows, cost = sample(case, 1)
    assert rows["correction"] == steps / 4 - 1
    assert cost.steps == 4 + 3 * (steps - 4)


def test_a_path_ends_at_the_horizon():
    assert sample(drifting(horizon=1), 0)[0] == {"correction": 1, "fine": 1, "capped": 1}
    assert sample(drifting(horizon=1), 1)[0] == {"correction": 0, "fine": 1, "capped": 0}


def test_a_threshold_cuts_a_step_short_and_the_rest_follows_the_jump():
    sde = custom({"y": 0, "n": 0}, {"y": 1}, {}, jumps=[when("y >= 0.3", y=0, n="n + t")])
    case = case_of(sde, pays("path", value="n + y + integral(y)"), horizon=0.7, levels={"h0": 0.7})
    assert sample(case, 0)[0]["fine"] == approx(0.3 + 0.6 + 0.1 + 0.095)
