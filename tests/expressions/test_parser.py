"""An expression means what NumPy means, or gets a clear error."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import mlmc_cli
from mlmc_cli.engine.symbolic import evaluate
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.sde import state_symbols
from tests.support import SEEDED

A, B = state_symbols(2)
POINT = {"a": np.float64(0.7318), "b": np.float64(-1.2941)}
UNARY = {"-": np.negative, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "abs": np.abs}
UNARY |= {"sin": np.sin, "cos": np.cos, "tanh": np.tanh}
BINARY = {"({} + {})": np.add, "({} - {})": np.subtract, "({} * {})": np.multiply}
BINARY |= {"({} / {})": np.divide, "({}) ^ ({})": np.power, "min({}, {})": np.minimum}
BINARY |= {"max({}, {})": np.maximum, "norm({}, {})": np.hypot}


def applied(template, function, *operands):
    with np.errstate(all="ignore"):
        value = function(*(value for _, value in operands))
    tame = all(np.isfinite(v) for _, v in operands) and (value == 0 or 1e-4 < abs(value) < 1e4)
    return template.format(*(text for text, _ in operands)), value if tame else np.float64("nan")


expressions = st.recursive(
    st.sampled_from([*POINT.items(), *((str(n), np.float64(n)) for n in (0, 1, 2, 3, 0.5, 1.7))]),
    lambda inner: (
        st.builds(
            lambda f, x: applied(f"({f[0]}({{}}))", f[1], x),
            st.sampled_from(list(UNARY.items())),
            inner,
        )
        | st.builds(
            lambda f, x, y: applied(*f, x, y), st.sampled_from(list(BINARY.items())), inner, inner
        )
    ),
    max_leaves=10,
)


def value_of(text):
    expression = Scope({"a": A, "b": B}, {}).number(text, "value")
    return evaluate(expression, {A: POINT["a"], B: POINT["b"]})


@SEEDED
@given(expressions)
def test_expressions_evaluate_as_numpy_does(drawn):
    text, value = drawn
    assume(np.isfinite(value))
    assert value_of(text) == pytest.approx(value, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "-a**2",
        "2**-a",
        "a**2**a",
        "a/b*a",
        "a/b/a",
        "a - b - 1",
        "b < 0 < a",
        "b < a < 0",
        "not a > 0 or b < 0",
        "a < 0 and b < 0 or a > 0",
        "not (a > 0 and b >= 0)",
        "2*(a > b)",
    ],
)
def test_precedence_is_pythons(text):
    assert value_of(text) == pytest.approx(float(eval(text, {}, POINT)))


@SEEDED
@given(
    st.lists(
        st.sampled_from([*"abxt0129.()+-*/^<>=,e_ ", "max(", "log(", " and ", "not ", "1e308"]),
        max_size=12,
    ).map("".join)
    | st.text(max_size=12)
)
def test_any_text_is_an_expression_or_an_error(text):
    try:
        Scope({"a": A, "b": B}, {}).number(text, "value")
    except mlmc_cli.SpecError as error:
        assert error.key == "value"
