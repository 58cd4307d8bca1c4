"""Each observer on a few steps whose results can be worked out by hand."""

import math
from dataclasses import replace
from itertools import pairwise

import pytest
import sympy
from pytest import approx

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import ONE, ZERO
from mlmc_cli.methods.observers.base import Move, Observer
from mlmc_cli.methods.observers.exits import Exit, ShiftedExit
from mlmc_cli.methods.observers.survival import Survivor
from mlmc_cli.methods.observers.watching import GridWatcher, Watcher, rules_of
from mlmc_cli.methods.stepper import STEP
from mlmc_cli.methods.walks.base import numbered
from tests.methods.parts import after, at, case_of
from validation.problems.base import mean_of, pays, scalar

WALK = scalar(1, 0, 2)
H = sympy.Float(0.25)


def followed(kind, payoff, points, draws=((),), pieces=(), **more):
    """What the observer pays after steps of 1/4 through the points, and its variables."""
    setup = case_of(WALK, payoff, **more).method.setup
    observer, sde = kind(setup, "path"), setup.problem.sde
    places = [at(sde, n / 4, y) for n, y in enumerate(points)]
    observer.start(stage := Stage("start"), places[0])
    values = after(stage, {STEP: 0.25 / (len(pieces) or 1)})
    for before, end in pairwise(places):
        observer.step(stage := Stage("step"), Move(before, end, H, draws, pieces=pieces))
        values = after(stage, values)
    paid = observer.pay(stage := Stage("pay"), places[-1])
    stage.update(outputs := numbered("paid", len(paid)), paid)
    return [after(stage, values)[each] for each in outputs], values


def test_the_plain_observer_pays_the_state():
    assert followed(Observer, mean_of("y^2 + t"), [1, 3, 2])[0] == [4.5]


def test_on_the_grid_an_integral_is_the_trapezoid_rule_and_an_extreme_the_largest_point():
    payoff = pays("path", value={"area": "integral(y)", "top": "highest(y)"})
    assert followed(GridWatcher, payoff, [1, 3, 2], [[0, 0]])[0] == approx([1.125, 3])


def test_a_bridge_adds_a_normal_area():
    (paid,), _ = followed(Watcher, pays("path", value="integral(y)"), [1, 3], [[sympy.Float(1.5)]])
    assert paid == approx(0.5 + 2 * math.sqrt(0.25**3 / 12) * 1.5)


def test_a_bridges_maximum_has_the_chance_of_its_uniform_number():
    (top,), _ = followed(Watcher, pays("path", value="highest(y)"), [1, 3], [[sympy.Float(0.2)]])
    assert math.exp(-2 * (top - 1) * (top - 3) / (4 * 0.25)) == approx(0.2)


def test_a_coarse_step_is_filled_in_with_the_fine_noise():
    payoff = pays("path", value="integral(y)")
    (paid,), _ = followed(Watcher, payoff, [1, 3], [[ZERO], [ZERO]], pieces=[[ONE], [-ONE]])
    middle = 2 + 2 * math.sqrt(0.125)
    assert paid == approx(0.125 * (1 + 2 * middle + 3) / 2)


def test_a_jump_counts_for_an_extreme_and_adds_no_area():
    payoff = pays("path", value={"area": "integral(y)", "top": "highest(y)"})
    setup = case_of(WALK, payoff).method.setup
    observer, sde = Watcher(setup, "path"), setup.problem.sde
    for active, top in (ONE, 5), (ZERO, 1):
        observer.start(stage := Stage("jump"), at(sde, 0, 1))
        observer.land(stage, at(sde, 0, 1), at(sde, 0, 5), active)
        assert sorted(after(stage).values()) == [0, top]


def test_a_date_updates_all_of_the_memory_at_once():
    payoff = pays(
        "path", value="a", dates=2, memory={"a": 1, "b": 2}, update={"a": "b + y", "b": "a"}
    )
    setup = case_of(WALK, payoff).method.setup
    observer, sde = Watcher(setup, "path"), setup.problem.sde
    observer.start(stage := Stage("date"), at(sde, 0, 1))
    observer.date(stage, at(sde, 0.5, 10))
    assert list(after(stage).values()) == [12, 1]


KAC = pays("feynman_kac", domain="y > 0", source="y", potential=0.4, boundary=7)


def test_a_survivor_is_paid_the_boundary_for_the_weight_that_it_loses():
    (paid, capped), _ = followed(Survivor, KAC | {"terminal": "y"}, [1, 0.5], horizon=0.25)
    staying, half = 1 - math.exp(-2 * 1 * 0.5 / (4 * 0.25)), math.exp(-0.05)
    source = 0.125 * (1 + staying * half**2 * 0.5)
    assert paid == approx(source + (1 - staying) * half * 7 + staying * half**2 * 0.5)
    assert capped == approx(staying)


def test_a_survivor_that_is_outside_earns_no_more():
    left, _ = followed(Survivor, KAC, [1, -0.5])
    assert (
        followed(Survivor, KAC, [1, -0.5, 2, 3])[0]
        == left
        == approx([0.125 + math.exp(-0.05) * 7, 0])
    )


def test_an_exit_takes_the_source_at_the_start_of_each_step():
    (paid, capped), _ = followed(Exit, KAC, [1, 2, -1])
    assert paid == approx(0.25 * (1 + math.exp(-0.1) * 2) + math.exp(-0.2) * 7)
    assert capped == 0


@pytest.mark.parametrize(("end", "capped"), [(0.58, 0), (0.59, 1)])
def test_the_shifted_edge_lies_one_mean_overshoot_inside(end, capped):
    assert followed(ShiftedExit, KAC, [1, end])[0][1] == capped  # 0.5826·σ·√h
    assert followed(Exit, KAC, [1, end])[0][1] == 1


def test_an_exit_is_spread_evenly_over_its_step():
    payoff = pays("exit_cdf", domain="y > 0", at=[0.2, 0.3, 0.6])
    assert followed(Exit, payoff, [1, 2, -1])[0][:3] == approx([0, 0.2, 1])


def test_a_survivor_that_jumps_out_is_paid_where_it_lands_and_ends():
    setup = case_of(WALK, KAC | {"boundary": "y"}).method.setup
    observer, sde = Survivor(setup, "path"), setup.problem.sde
    observer.start(stage := Stage("jump"), at(sde, 0, 1))
    observer.land(stage, at(sde, 0, 1), at(sde, 0, -3), ONE)
    assert [after(stage)[row] for row in observer.rows] == [-3, 0, 1, 0]


def test_a_statistic_takes_a_crossing_on_the_grid_if_a_bridge_gives_only_its_chance():
    functional = case_of(WALK, pays("barrier", strike=1, barrier=0)).problem.functional
    assert rules_of(functional, bridge=True)[0].bridged
    assert not rules_of(replace(functional, whole=True), bridge=True)[0].bridged
