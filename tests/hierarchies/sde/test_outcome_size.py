import pytest

from tests.hierarchies.sde.test_analysis import case_of
from validation.problems.base import mean_of, scalar
from validation.problems.together.parts import table

# The paths stay between about 50 and 140.
WALK = scalar(87, 5, 19)


def size_of(value, sde=WALK, **more):
    (size,) = case_of(sde, mean_of(value), horizon=0.7, **more).method.analysis.outcome_sizes
    return size


@pytest.mark.parametrize(
    "penalty",
    [
        "(y < -50)",
        "min(y + 50, 0)",
        "max(y - 250, 0)^2",
        "(y - min(y, 250))",
        "(abs(y + 50) - y - 50)",
        "floor(y/250)",
        "(sign(y + 50) - 1)",
        "exp(-(y - 20)^2)",
    ],
)
def test_a_far_penalty_counts_with_its_factor(penalty):
    assert size_of(f"y + 1e6*{penalty}") > 5e5


@pytest.mark.parametrize("interpolation", ["previous", "linear", "cubic"])
def test_a_table_counts_beyond_the_paths(interpolation):
    tables = table([-1000, -51, -50, 0], [-9e5, -9e5, 0, 0], interpolation)
    assert size_of("y + f(y)", tables=tables) > 8e5


def test_a_far_clamp_inside_a_steep_function_makes_no_huge_outcome():
    assert size_of("exp(max(y/40, -700))") < 2 * size_of("exp(y/40)")


def test_a_price_is_not_taken_through_zero():
    assert size_of("1/y", scalar(87, 0, "0.3*y")) < 0.1
