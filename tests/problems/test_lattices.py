"""Components that jump by fixed fractions stay on their lattice."""

import numpy as np
import pytest

from mlmc_cli.engine.symbolic import evaluate
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.lattices import on_lattice
from validation.problems.base import custom, mean_of
from validation.problems.together.parts import at_rate


def after_jumps(count, update, drift=None):
    model = custom({"y": 0}, drift or {}, {}, jumps=[at_rate(1, y=update)])
    sde = Statement.model_validate({"sde": model, "payoff": mean_of("y")}).problem().sde
    (y,), value = sde.state, np.float64(0)
    for _ in range(count):
        value = evaluate(on_lattice(sde, y, sde.jumps[0].updates[y]), {y: value})
    return value


@pytest.mark.parametrize("count", [3, 7, 10, 29])
def test_tenths_add_up_to_the_float_that_would_be_typed(count):
    assert after_jumps(count, "y + 0.1") == count / 10


def test_a_component_that_also_flows_is_left_alone():
    assert after_jumps(3, "y + 0.1", {"y": 1}) == 0.1 + 0.1 + 0.1
