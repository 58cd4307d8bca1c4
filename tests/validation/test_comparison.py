"""The comparison itself, with a stand-in for the product whose values are planted."""

import math

import pytest

from validation import compare, report
from validation.generator.features import AXES
from validation.generator.problem import make_problem, reference_rows
from validation.identities import Twin
from validation.product import NOT_CONVERGED, REFUSED, TOO_SLOW, VALUE, Run, run_product
from validation.worker import InProcess, Worker

PLAINEST = {axis: next(iter(names)) for axis, names in AXES.items()}


class Planted(InProcess):
    def __init__(self, value):
        self.value = value

    def run(self, spec):
        return Run(VALUE, 0, "", [self.value], [True])


@pytest.fixture(scope="module")
def problem():
    return make_problem(PLAINEST, "planted", effort=0.5)


@pytest.fixture(scope="module")
def right(problem):
    return reference_rows(problem.draft, effort=2, seed=7)[0].value


@pytest.mark.parametrize(
    ("first", "fresh", "verdict"),
    [
        (0, 0, "right"),
        (1.5, 1.5, "right"),
        (5, 5, "wrong"),
        (3.9, 0, "right"),
        (20, 0, "wrong"),
        (math.nan, 0, "wrong"),
    ],
)
def test_a_planted_miss_is_wrong_if_it_repeats_or_is_beyond_chance(
    problem, right, first, fresh, verdict
):
    run = Planted(right + first * problem.eps).run(problem.spec)
    assert (
        compare.against_reference(problem, run, Planted(right + fresh * problem.eps)).verdict
        == verdict
    )


def test_a_row_that_is_not_converged_claims_nothing(problem):
    run = Run(NOT_CONVERGED, 0, "", [1e9], [False])
    assert compare.against_reference(problem, run, Planted(0)).verdict == NOT_CONVERGED


def test_a_broken_identity_is_wrong(problem):
    worker = Planted(10 * problem.eps)
    twin = Twin(problem.spec, lambda values: -values)
    assert compare.against_twin(problem, worker.run({}), twin, worker).verdict == "wrong"


@pytest.mark.parametrize(
    ("last", "passes"),
    [
        (["right"], True),
        (["refused"], True),
        (["refused", "too slow"], False),
        (["wrong"], False),
        (["crashed"], False),
    ],
)
def test_a_draw_passes_with_no_fault_and_nine_values_in_ten(last, passes):
    assert report.has_passed([{"verdict": name} for name in ["right"] * 9 + last]) == passes


def test_a_bad_spec_is_refused():
    assert run_product({"sde": {"model": "none"}}).status == REFUSED


def test_a_worker_past_its_limit_is_replaced(problem):
    worker = Worker(limit=0.01)
    endless = {**problem.spec, "scheme": "euler", "estimate": {"eps": problem.eps / 300}}
    try:
        assert worker.run(endless).status == TOO_SLOW
        assert worker.call(abs, -1) == 1
    finally:
        worker.close()
