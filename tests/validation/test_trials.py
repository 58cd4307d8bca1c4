"""A slow problem must neither hold up a calibration nor drop out of its tables."""

import pytest
from pandas import DataFrame

from validation import trials


@pytest.fixture
def stalls_on_seed_2(monkeypatch):
    def run(spec, *_):
        while spec["seed"] == 2:
            pass
        return DataFrame({"seed": [spec["seed"]], "converged": True})

    monkeypatch.setattr(trials, "_run", run)


def test_the_seeds_before_the_limit_are_kept(stalls_on_seed_2):
    found = trials.runs("fast failures", range(4), {}, limit=0.25)
    assert found["seed"].tolist() == [0, 1]


def test_a_problem_with_no_run_within_the_limit_is_listed_without_a_value(stalls_on_seed_2):
    found = trials.runs("fast failures", range(2, 4), {}, limit=0.05)
    assert found["converged"].tolist() == [False]
    assert "no value" in trials.line("fast failures", found)
