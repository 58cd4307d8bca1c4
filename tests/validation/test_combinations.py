"""The product on a few drawn combinations, and on each identity once."""

import pytest

from validation import compare, report
from validation.generator.features import AXES
from validation.generator.plan import BLOCK, features_of
from validation.generator.problem import make_problem
from validation.identities import IDENTITIES
from validation.product import VALUE, run_product
from validation.trial import try_problem
from validation.worker import InProcess

PLAINEST = {axis: next(iter(names)) for axis, names in AXES.items()}
# The features with which each identity is tried, beside the first of every other axis.
OCCASIONS = {
    "plain_method": {"payoff": "knock_out"},
    "implicit_steps": {"model": "logistic", "walls": "one_wall", "jumps": "constant_rate"},
    "mirrored_quantile": {"statistic": "low_quantile"},
    "squared_sd": {"statistic": "sd"},
    "slope_of_a_sweep": {"statistic": "sd", "derivative": "coefficient"},
    "order_of_outputs": {"rows": "times_and_outputs"},
    "order_of_swept_keys": {"sweep": "two_keys"},
    "order_of_jumps": {"model": "births"},
    "unit_of_time": {"model": "births"},
    "spelling_of_dates": {"jumps": "at_payoff_dates", "rows": "times"},
    "flat_table": {},
    "idle_jump": {},
    "exercise_at_the_end": {"jumps": "constant_rate"},
    "more_exercise_dates": {},
}


class Bounded(InProcess):
    """A limit on work stands in for the command's limit on time, and suits every machine."""

    def __init__(self, backend="auto"):
        self.backend = backend

    def run(self, spec):
        return run_product({**spec, "max_work": 5e8}, self.backend)


def is_quick(features):
    """Leaves out what takes many walks, and keeps problems in which just a few features meet."""
    is_long = features["payoff"].startswith(("endless", "stationary"))
    is_single = all(
        features[axis] == PLAINEST[axis] for axis in ("statistic", "derivative", "sweep")
    )
    further = sum(
        features[axis] != PLAINEST[axis]
        for axis in ("start", "walls", "jumps", "table", "discount")
    )
    return is_single and not is_long and 1 <= further <= 2


QUICK = [number for number in range(BLOCK) if is_quick(features_of(0, number))][:8]


@pytest.mark.parametrize("number", QUICK)
@pytest.mark.slow
def test_a_drawn_combination_is_right(number):
    record = try_problem(0, number, Bounded(), effort=0.5)
    assert report.complaints(record) == []


@pytest.mark.parametrize("name", IDENTITIES)
@pytest.mark.slow
def test_an_identity_holds(name):
    # These problems are so light that compiling would take most of their time.
    worker = Bounded("numpy")
    problem = make_problem({**PLAINEST, **OCCASIONS[name]}, name, effort=0.05)
    run = worker.run(problem.spec)
    assert run.status == VALUE, run.reason
    verdict = compare.against_twin(problem, run, IDENTITIES[name](problem), worker)
    assert verdict.verdict == compare.RIGHT, verdict.reason
