import math

import numpy as np
import pytest
import sympy

from mlmc_cli.engine.constants import Constants
from mlmc_cli.engine.symbolic import Argument, Exp, Maximum, evaluate, number_of, parameter
from mlmc_cli.engine.traced import Numbers, Trace, current


def admitted(use, seen, *others):
    """Which of the other vectors pass the guards that `use` leaves with the vector `seen`."""
    trace = Trace()
    with Numbers(trace, seen).in_force():
        use(*map(trace.item, range(len(seen))))
    return [Numbers(trace, each).pass_the_guards() for each in (seen, *others)][1:]


def test_arithmetic_leaves_no_guard_and_is_done_again_for_other_numbers():
    trace = Trace()
    a, b = trace.item(0), trace.item(1)
    formula = abs(1 - a * b) ** 0.5 / (2 + -b)
    assert not trace.guards
    with Numbers(trace, [0.3, 0.7]).in_force():
        assert current(formula) == abs(1 - 0.3 * 0.7) ** 0.5 / (2 + -0.7)


def test_a_comparison_guards_its_answer_alone():
    assert admitted(lambda a, b: max(a, 2 * b), [1.0, 3.0], [5.0, 2.6], [5.0, 2.4]) == [True, False]
    sign = admitted(lambda a: number_of(Exp(parameter("a", a)) - 2) > 0, [1.0], [0.8], [0.6])
    assert sign == [True, False]


@pytest.mark.parametrize(
    "leak",
    [
        float,
        math.sqrt,
        np.sqrt,
        hash,
        sympy.S,
        "{:g}".format,
        lambda a: np.array([a, 1.0]),
        lambda a: np.ones(2) * a,
        lambda a: sympy.Symbol("x") * a,
        lambda a: evaluate(parameter("a", a) + 1),
    ],
)
def test_code_that_knows_nothing_of_tracing_pins_the_number(leak):
    assert admitted(lambda a, _: leak(a), [0.3, 1.0], [0.3, 2.0], [0.31, 1.0]) == [True, False]


def test_a_guard_against_zero_comes_before_the_division_that_it_allows():
    assert admitted(lambda a, b: a - b and 1 / (a - b) > 0, [2.0, 1.0], [3.0, 3.0]) == [False]


def test_a_number_cannot_be_read_outside_its_own_planning():
    number = Trace().item(0)
    with pytest.raises(RuntimeError, match="after its planning"):
        float(number)
    with Numbers(Trace(), [1.0]).in_force(), pytest.raises(RuntimeError, match="another structure"):
        float(number)


def test_constants_take_the_numbers_in_force_and_leave_no_guard():
    trace, h = Trace(), Argument("h")
    with Numbers(trace, [0.3]).in_force():
        constants = Constants(
            [Maximum(parameter("a", trace.item(0)) * h, 1), parameter("b", 2) ** 3]
        )
    guards = len(trace.guards)
    with Numbers(trace, [0.7]).in_force():
        assert constants.values({h: 10}) == [7, 8]
    assert len(trace.guards) == guards
