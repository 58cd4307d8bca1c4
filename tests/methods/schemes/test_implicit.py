"""The implicit scheme: its step, its failures, and what its long steps lose."""

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.errors import MlmcError
from tests.support import levels
from validation.problems import PROBLEMS
from validation.problems.base import custom, mean_of, scalar
from validation.problems.stiff import CUBIC

COSTLY = {"a follower whose pull levels off", "a rod with noisy heat", "a fast ringing"}


def named(*groups):
    return [name for name, each in PROBLEMS.items() if each.group in groups and name not in COSTLY]


def one_step(sde, value, backend, **scheme):
    spec = {"sde": sde, "horizon": 0.7, "payoff": mean_of(value), "levels": {"h0": 0.7}}
    found = levels(spec | {"scheme": {"type": "implicit"} | scheme}, 1, 2, backend)
    return found["convergence"]["mean"][0]


@pytest.mark.parametrize("theta", [0, 0.5, 0.8, 1])
def test_a_linear_system_is_solved_with_the_drift_at_both_times(theta, backend):
    slopes, start = np.array([[-30, 2, 0], [5, -1, 4], [1, 0, -3]]), np.array([1, 2, -1])
    drifts = {"a": "-30*a + 2*b + t", "b": "5*a - b + 4*c", "c": "a - 3*c"}
    known = start + 0.7 * (1 - theta) * slopes @ start + [0.7 * theta * 0.7, 0, 0]
    right = np.linalg.solve(np.eye(3) - 0.7 * theta * slopes, known) @ [1, 10, 100]
    sde = custom(dict(zip("abc", start, strict=True)), drifts, {})
    assert one_step(sde, "a + 10*b + 100*c", backend, theta=theta) == pytest.approx(right)


def test_a_step_solves_its_equation_on_its_own_side_of_a_pole(backend):
    y = one_step(scalar(3, "0.01/y - 100", 0), "y", backend, iterations=30)
    assert y > 0
    assert y - 0.7 * (0.01 / y - 100) == pytest.approx(3)


@pytest.mark.parametrize("sde", [scalar(1e4, "-y^3", 0), scalar(1, "y^2", 0), scalar(1, "2*y", 0)])
def test_a_step_without_its_root_is_an_error(sde, backend):
    with pytest.raises(MlmcError, match="Newton's method"):
        one_step(sde, "y", backend)


def test_a_run_that_starts_again_after_a_failed_step_says_so():
    spec = {"sde": scalar(30, "-y^3", 0.1), "payoff": mean_of("y"), "horizon": 0.7}
    result = mlmc_cli.load(spec | {"scheme": {"type": "implicit", "iterations": 5}}).estimate(0.02)
    assert any("Newton's method" in warning for warning in result.warnings)
    assert result.table.value[0] == pytest.approx((1 / 900 + 1.4) ** -0.5, abs=0.07)


@pytest.mark.parametrize("name", named("stiff", "specs/stiff"))
def test_a_stiff_problem_comes_out_right_with_few_steps(name):
    _, spec, right = PROBLEMS[name]
    found = mlmc_cli.load(spec).estimate(2 * float(spec["estimate"]["eps"])).table.iloc[0]
    assert found.converged
    assert abs(found.value - right()) <= 3.5 * found.eps
    assert found.work < 1e8


@pytest.mark.parametrize("name", named("damped"))
def test_what_long_steps_lose_keeps_a_run_from_converging(name):
    result = mlmc_cli.load(PROBLEMS[name].spec).estimate()
    assert not result.converged
    assert "implicit steps longer than" in result.warnings[0]


def test_a_stiff_equation_is_told_of_the_scheme_but_auto_does_not_take_it():
    spec = {"sde": CUBIC, "payoff": mean_of("y^2"), "max_work": 1e6}
    with pytest.raises(MlmcError, match="write scheme: implicit"):
        mlmc_cli.load(spec).estimate(0.01)
