"""The reasons of `auto`, the scales of bumps, and a single level under chaos."""

import json

import pytest
from pytest import approx

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.spec.schema import Spec
from tests.methods.parts import case_of
from validation.problems.base import mean_of, pays, scalar

CALL = {"sde": {"model": "gbm", "x0": 100, "sigma": 0.2}, "payoff": pays("vanilla", strike=100)}


@pytest.mark.parametrize("payoff", [CALL["payoff"], pays("exit_time", domain="80 < x < 120")])
@pytest.mark.parametrize("for_an_answer", [False, True])
def test_every_candidate_is_chosen_or_has_a_reason(payoff, for_an_answer):
    case = Case.of(Spec.model_validate(CALL | {"payoff": payoff}))
    reasons = (case.fastest if for_an_answer else case).reasons
    named = {line.partition(":")[0] for line in (*reasons.chosen, *reasons.passed_over)}
    assert named == {
        f"{kind.registry.kind} {name}"
        for kind in (Scheme, Estimator)
        for name, entry in kind.registry.entries.items()
        if entry.built_in()
    }


def test_validate_prints_the_reasons(mlmc):
    shown = mlmc("validate spec.yaml", json.dumps(CALL)).out
    assert "scheme exponential: Its steps are exact here." in shown
    assert "scheme milstein: It ranks above" in shown
    assert "not the" not in shown
    assert (
        "not the estimator bridge: The bridge estimator is only for"
        in mlmc("validate spec.yaml --why").out
    )


@pytest.mark.parametrize("name", ["rho", "mu", "r", "anything"])
@pytest.mark.parametrize(
    ("entries", "scale"),
    [({"mu": "NAME"}, 0.2), ({"correlation": "NAME"}, 0.5), ({"sigma": ["NAME", 0.3]}, 0.01)],
)
def test_a_parameters_name_decides_nothing(name, entries, scale):
    sde = {"model": "gbm", "x0": [90, 90], "sigma": 0.2} | json.loads(
        json.dumps(entries).replace("NAME", name)
    )
    case = case_of(
        sde, mean_of("x1*x2"), horizon=0.5, parameters={name: 0.01}, derivative=f"parameters.{name}"
    )
    assert case.method.derivative.scales == [scale]


def test_one_level_under_chaos_measures_its_bias():
    case = case_of(scalar(1, "y", 0), mean_of("y"), levels={"h0": 0.5})
    alone = case.uncoupled(case.method)
    moments = alone.sample(Chunk("test", 0, 0, 2), NumpyBackend()).moments
    assert moments["correction"].mean == approx([1.25**4])
    assert moments["residual"].mean == approx([1.25**4 - 1.5**2])
    assert type(Case.described(alone.shipment, 0)) is type(alone)
