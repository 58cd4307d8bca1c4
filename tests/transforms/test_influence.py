import pytest

from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec
from validation.problems.base import mean_of, pays
from validation.problems.together.parts import at, at_rate, walk, when

CALL, RESET = pays("vanilla", underlying="y", strike=1), when("y >= 2", y=0)
FROM_A_PARAMETER = {
    "a strike under a reset": (walk(0, 0, 1, RESET), CALL | {"strike": "p"}, True),
    "a rebate under a reset": (
        walk(1, 0, 1, RESET),
        pays("barrier", strike=1, barrier=0, rebate="p"),
        True,
    ),
    "a source under a reset": (
        walk(0, 0, 1, RESET),
        pays("feynman_kac", domain="y > -1", source="p*y"),
        True,
    ),
    "a volatility under a constant rate": (walk(0, 0, "p", at_rate(2, y="y + 1")), CALL, True),
    "a size on a date": (walk(0, 0, 1, at([0.3], y="y*p")), CALL, True),
    "a bonus that no condition reads": (
        walk(0, 0, 1, when("y >= 2", y=0, b="b + p"), b=0),
        mean_of("b"),
        True,
    ),
    "a rate": (walk(0, 0, 1, at_rate("p", y="y + 1")), CALL, False),
    "a volatility under a reset": (walk(0, 0, "p", RESET), CALL, False),
    "a rate through two components": (
        walk(0, 0, 1, at([0.3], a="p"), at([0.4], b="a"), at_rate("b", y=0), a=0, b=0),
        CALL,
        False,
    ),
    "a date": (walk(0, 0, 1, at(["p"], y="y + 1")), CALL, False),
    "a digital's strike": (walk(0, 0, 1, RESET), pays("digital", set="y > p"), False),
    "a barrier": (walk(1, 0, 1, RESET), pays("barrier", strike=1, barrier="p"), False),
    "a comparison in an update": (walk(0, "p", 1, at([0.3], n="y > 0"), n=0), mean_of("n"), False),
    "a comparison in a memory": (
        walk(0, "p", 1, at_rate(1, y="y + 1")),
        pays("path", dates=2, memory={"m": 0}, update={"m": "m + (y > 0)"}, value="m"),
        False,
    ),
    "a domain": (walk(0, "p", 1, at_rate(1, y="y + 1")), pays("exit_time", domain="y < 2"), False),
}


@pytest.mark.parametrize("name", FROM_A_PARAMETER)
def test_a_derivative_follows_the_path_only_if_no_discontinuity_moves(name):
    sde, payoff, pathwise = FROM_A_PARAMETER[name]
    spec = {"parameters": {"p": 0.6}, "sde": sde, "payoff": payoff, "derivative": "parameters.p"}
    assert Case.of(Spec.model_validate(spec)).fastest.method.pathwise == pathwise
