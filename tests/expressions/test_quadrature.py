from math import erf, pi, sin, sqrt

import pytest

from mlmc_cli.engine.symbolic import ZERO, evaluate, parameter
from mlmc_cli.errors import SpecError
from mlmc_cli.expressions.quadrature import panels_of, running_integral
from mlmc_cli.expressions.scope import Scope


def curve(text):
    return Scope({"y": ZERO}, {}).number(text, "curve")


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("cos(3000*t)", sin(3000 * 0.61) / 3000),
        ("if(t < 1/3, 1, 4)", 1 / 3 + 4 * (0.61 - 1 / 3)),
        ("floor(7*t)", 6 / 7 + 4 * (0.61 - 4 / 7)),
        ("abs(t - 0.2)", (0.2**2 + 0.41**2) / 2),
        ("sqrt(t)", 0.61**1.5 / 1.5),
        ("1e7*exp(-((t - 0.31)/1e-7)^2)", sqrt(pi) * erf(9)),
        ("1e4*(abs(t - 0.43) < 1e-4)", 2),
        ("1e5*(0.2 < t and t < 0.20001)", 1),
        ("if(2500*t - floor(2500*t) < 0.27, 1, 0)", 0.27 * 0.61),
        ("1e5*(12*t - floor(12*t) < 1.2e-4)", 8),
        ("1e5*(abs(12*t - floor(12*t) - 0.2) < 0.6e-4)", 8),
        ("1e6*exp(-1.2e7*(12*t - floor(12*t)))", 8 / 144),
        ("1e4*(sin(2*pi*300*t) > cos(1e-3*pi))", 6.1),
        ("floor(min(1e7*max(t - 0.6, 0), 1e3))", 10 - 1000 * 1001 / 2e7),
    ],
)
def test_integrals_follow_waves_jumps_kinks_and_pulses(text, right):
    assert panels_of(curve(text), 0.7).resolved
    integral = running_integral(curve(text), 0.7, (0.61,)).at(parameter("time", 0.61))
    assert evaluate(integral) == pytest.approx(right, rel=1e-7)


@pytest.mark.parametrize("text", ["1/(0.7 - t)", "sin(1e7*t)", "1/sqrt(t)", "log(t - 0.3)"])
def test_a_curve_that_cannot_be_integrated_is_known_as_such(text):
    assert not panels_of(curve(text), 0.7).resolved


def test_a_curve_that_switches_too_often_has_no_integral():
    fast = curve("1e5*t - floor(1e5*t) < 0.01")
    assert not panels_of(fast, 0.7).resolved
    with pytest.raises(SpecError, match="too often"):
        running_integral(fast, 0.7)
