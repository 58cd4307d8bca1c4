"""Runs stages and plans on numbers that the test gives, so that results are exact."""

import numpy as np
import sympy

from mlmc_cli.engine.kernel import GivenDraws
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import evaluate
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.spec.schema import Spec


def case_of(sde, payoff, **more):
    return Case.of(Spec.model_validate({"sde": sde, "payoff": payoff, "scheme": "euler"} | more))


def after(stage, values=None):
    """The values of the variables once the stage has run."""
    known = {key: np.float64(value) for key, value in (values or {}).items()}
    for name, formula in stage.definitions.items():
        known[name] = evaluate(formula, known)
    return (values or {}) | {x: float(evaluate(new, known)) for x, new in stage.updates.items()}


def at(sde, time, *state):
    return sde.point(list(map(sympy.Float, state)), sympy.Float(time))


def on_draws(simulation, *draws):
    """The rows of one sample, whose random numbers are these in turn."""
    if not hasattr(simulation, "walk"):
        simulation = simulation.estimator.simulation(simulation.setup, simulation.level)
    plan = simulation.fixed_plan
    assert plan.cost()[0] == len(draws)
    outputs = NumpyRoute(plan).run(GivenDraws(np.array(draws, float)[:, None]), 1)
    return {name: row[:, 0].tolist() for name, row in simulation.walk.sample_rows(outputs).items()}
