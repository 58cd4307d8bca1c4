import pytest

from mlmc_cli.engine.symbolic import Symbol
from mlmc_cli.expressions.bounds import vanishes_at_zero
from mlmc_cli.expressions.scope import Scope

N, M = Symbol("n"), Symbol("m")


def vanishes(text):
    return vanishes_at_zero(Scope({"n": N, "m": M}, {}).number(text, "", clip_roots=True), N)


@pytest.mark.parametrize(
    "text",
    [
        *("2*n*m", "n*(n - 1)/2", "sqrt(n*m)", "n*t + sin(n*m)", "1 - exp(-n) + n*m"),
        *("min(n, m^2)", "3*(n > 0)*t", "if(n > 0, m, 0)", "n/(m + n)", "abs(n*m)^1.5"),
    ],
)
def test_a_term_that_vanishes_is_proved_to(text):
    assert vanishes(text)


@pytest.mark.parametrize(
    "text",
    ["n + (t > 8)", "900*(t > 8)", "n + max(m - 1e6, 0)", "min(n, m)", "if(t > 9, 1, n)", "m^n"],
)
def test_a_term_that_is_zero_only_near_the_start_is_not(text):
    assert not vanishes(text)
