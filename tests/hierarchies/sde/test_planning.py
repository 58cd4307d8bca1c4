"""A problem that was planned with other numbers gives the samples of one that is read afresh."""

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.engine import lowering
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.planning.structures import can_be_planned, forget_plans, planning
from mlmc_cli.hierarchies.sde.planning.vectors import split
from mlmc_cli.spec.schema import Spec
from validation.problems.base import custom, gbm, mean_of, pays, scalar

CALL = pays("vanilla", strike=101)


def heston(**numbers):
    usual = {"s0": 97, "v0": 0.05, "mu": 0.02, "kappa": 1.5, "theta": 0.04, "xi": 0.3, "rho": -0.6}
    return {"model": "heston", **usual, **numbers}


def case_at(sde, payoff, a, **more):
    spec = {"parameters": {"a": a}, "sde": sde, "payoff": payoff, "horizon": 0.7} | more
    return Case.of(Spec.model_validate(spec), fastest=True)


def rows(simulation):
    backend = NumpyBackend()
    return simulation.samples(backend)(backend.stream(np.random.SeedSequence(1)), 64)[0]


def plans_of(case):
    rows(case.simulation(1))
    with planning(case.method.setup.problem) as plans:
        return plans


# Each has values of `a` in turn, and which of them the plans of the first must serve, if known.
SERIES = {
    "a volatility": (gbm(97, 0.03, "a"), CALL, [0.2, 0.31, 0.07], [True, True]),
    "a start": (gbm("a", 0.03, 0.2), pays("lookback"), [97, 80], [True]),
    "a drift through 0": (gbm(97, "a", 0.2), CALL, [0.1, 0, -0.1], [False, True]),
    "a difference through 0": (
        scalar(0.3, "(a - 1)*y^3 - y", 0.4),
        mean_of("y^2"),
        [0.5, 1, 0.75],
        [False, True],
    ),
    "a discount": (gbm(97, 0.03, 0.2), CALL | {"discount_rate": "a"}, [0.03, -0.01], [True]),
    "a barrier": (
        gbm(97, 0.03, 0.2),
        pays("barrier", strike=101, barrier="a"),
        [85, 90.5],
        [True],
    ),
    "a correlation through 0": (
        gbm([97, 90, 99], 0, 0.2, correlation="a"),
        CALL,
        [0.3, 0.6, 0, -0.2],
        [True, False, None],
    ),
    "the degrees of freedom": (heston(xi="a"), CALL, [0.2, 0.23, 0.3, 0.9], [True, False, False]),
    "a leverage": (heston(rho="a"), CALL, [-0.6, -0.2, -1], [True, False]),
    "a strike through 0": (heston(), pays("vanilla", strike="a"), [101, 90, -5], [True, False]),
    "a linear flow": (
        custom({"y": 1, "z": 0}, {"y": "z", "z": "-a*y - z"}, {"z": 0.3}),
        mean_of("y^2"),
        [2, 30],
        [True],
    ),
    "a curve": (scalar(0.3, "-(1 + a*t)*y", "0.2 + t"), mean_of("y^2"), [1, 2.5], [True]),
    "a wall": (
        scalar(0.3, "-y", 0.5, reflect={"y": ["a", 2]}),
        mean_of("y"),
        [0.1, -0.4],
        [True],
    ),
    "an exit": (
        scalar(0.3, "-a*y", 0.5),
        pays("exit_time", domain="abs(y) < 0.6"),
        [1, 0.4],
        [None],
    ),
    "a domain": (scalar(0.3, "-y", 0.5), pays("exit_time", domain="y^2 < a"), [0.4, 0.2], [None]),
    "a rate of jumps": (
        scalar(0.3, "-y", 0.5, jumps=[{"rate": "a*y^2", "update": {"y": "y/2"}}]),
        mean_of("y"),
        [3, 11],
        [True],
    ),
    "a threshold": (
        scalar(0.3, 1, 0.5, jumps=[{"when": "y > a", "update": {"y": "0.1"}}]),
        mean_of("y"),
        [0.8, 0.5],
        [None],
    ),
}


@pytest.mark.parametrize("name", SERIES)
def test_new_numbers_give_the_samples_of_a_fresh_reading(name, fresh_plans):
    sde, payoff, values, are_shared = SERIES[name]
    first, *others = cases = [case_at(sde, payoff, a) for a in values]
    for case in cases:
        method = case.method
        assert can_be_planned(method.setup, method.estimator)
        for level in range(2):
            afresh = rows(method.estimator.simulation(method.setup, level))
            assert afresh["fine"].std() > 0
            for row, found in rows(case.simulation(level)).items():
                np.testing.assert_allclose(found, afresh[row], rtol=1e-9, atol=1e-10)
    for case, is_shared in zip(others, are_shared, strict=True):
        assert is_shared is None or (plans_of(case) is plans_of(first)) == is_shared


def test_a_result_does_not_depend_on_what_was_planned_before(fresh_plans):
    def table(xi):
        return mlmc_cli.load({"sde": heston(xi=xi), "payoff": CALL}).estimate(0.02).table

    alone = table(0.23)
    forget_plans()
    table(0.2)
    assert table(0.23).equals(alone)


def test_sweeps_and_derivatives_plan_once(monkeypatch, fresh_plans):
    lowered, join = [], lowering._join
    monkeypatch.setattr(lowering, "_join", lambda *given: lowered.append(0) or join(*given))
    spec = {"sde": gbm([97, 90, 99], 0.03, [0.2, 0.3, 0.25], correlation=0.3), "payoff": CALL}
    mlmc_cli.load(spec).greeks(["sde.x0[2]"], rtol=0.1)
    for_one = len(lowered)
    assert for_one
    mlmc_cli.load(spec | {"sweep": {"sde.sigma[2]": [0.1, 0.15, 0.35]}}).sweep(0.05)
    mlmc_cli.load(spec).greeks(["sde.x0[1]", "sde.sigma[3]", "sde.correlation"], rtol=0.1)
    assert len(lowered) == for_one


def test_names_in_two_structures_are_compared_as_text():
    """SymPy would run the text of a tuple that it is compared with."""
    first, second = (case_at(scalar(0.4, "-a*y^3", 0.5), mean_of("y"), a).problem for a in (0, 1))
    assert split(first).structure != split(second).structure
