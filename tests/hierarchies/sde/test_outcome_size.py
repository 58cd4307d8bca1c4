import pytest

from tests.hierarchies.sde.test_analysis import case_of
from validation.problems.base import mean_of, pays, scalar
from validation.problems.together.parts import at_rate, table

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
    tables = table([-1000, 19, 20, 30], [-9e5, -9e5, 0, 0], interpolation)
    assert size_of("y + f(y)", tables=tables) > 8e5


def test_a_narrow_peak_of_a_table_counts_in_full():
    tables = table([-50, 29.99, 30, 30.01, 300], [0, 0, 1, 0, 0], "linear")
    assert size_of("y + 1e6*f(y)", tables=tables) > 9e5


@pytest.mark.parametrize("entry", ["terminal", "source"])
@pytest.mark.parametrize("penalty", ["max(y - 160, 0)", "f(y)"])
def test_a_far_penalty_counts_inside_a_domain(entry, penalty):
    payoff = pays("feynman_kac", domain="y > -30", **{entry: f"y + 1e6*{penalty}"})
    tables = {"tables": table([0, 160, 161], [0, 0, 1], "linear")} if penalty == "f(y)" else {}
    assert case_of(WALK, payoff, horizon=0.7, **tables).method.analysis.prizes[0] > 5e5


@pytest.mark.parametrize(
    ("noise", "value", "most"),
    [(2.2, "exp(-8/y)", 1), (1.1, "exp(-8/y)", 1), (0.3, "max((5/y)^6 - 1, 0)", 50)],
)
def test_a_pole_that_paths_keep_clear_of_makes_no_huge_outcome(noise, value, most):
    sde = scalar(5, "1.5*(5 - y)", noise, jumps=[at_rate(0.8, y="y + exponential(2)")])
    assert size_of(value, sde) < most


def test_a_far_clamp_inside_a_steep_function_makes_no_huge_outcome():
    assert size_of("exp(max(y/40, -700))") < 2 * size_of("exp(y/40)")


def test_a_price_is_not_taken_through_zero():
    assert size_of("1/y", scalar(87, 0, "0.3*y")) < 0.1
