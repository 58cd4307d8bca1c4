"""What a short run is spared, and where it is not."""

import pytest

from mlmc_cli.driver.chunks import SHARED, Chunk, ChunkSize, cut, next_rung
from mlmc_cli.hierarchies.sde.analysis.narrow_features import has_plain_jumps
from tests.methods.parts import case_of
from tests.support import assert_estimates, estimate
from validation.problems import PROBLEMS
from validation.problems.base import custom, gbm, mean_of, pays, scalar
from validation.problems.papers import CEV_CALL

Y = mean_of("y")
CURVED = scalar(0.3, "1 - y^3", "0.4*y")


@pytest.mark.parametrize(
    ("sde", "payoff", "may_hide"),
    [
        (CURVED, Y, False),
        (CURVED, pays("exit_time", domain="0 < y < 1"), False),
        (CURVED, pays("exit_time", domain="abs(y - 0.5) > 1e-4"), True),
        (CURVED, pays("path", value="integral(abs(y - 0.5) < 1e-4)"), True),
        (scalar(0.3, "exp(-1e8*y^2)", 1), Y, True),
        (scalar(0.3, "sin(1e3*y)", 1), Y, True),
        (scalar(0.3, "1/(y^2 + 1e-8)", 1), Y, True),
        (scalar(0.3, "max(1 - 1e4*y^2, 0)", 1), Y, True),
        (scalar(0.3, "-y^9", 1), Y, True),
        (scalar(0.3, "t*y^2", 1), Y, True),
        (custom({"y": 1, "z": 0}, {"y": "z", "z": "-y^3"}, {"z": 1}), Y, True),
    ],
)
def test_the_audit_goes_deep_wherever_a_feature_may_hide(sde, payoff, may_hide):
    assert case_of(sde, payoff).checks.may_hide_features == may_hide


def test_the_audit_of_a_plain_call_is_in_proportion():
    found = assert_estimates(CEV_CALL, 5.88638, 1e-3)
    assert 0 < found.audit_work < 5 * found.work


def test_a_sweeps_point_of_cheap_samples_is_few_chunks_that_all_ranges_share():
    size = ChunkSize(1 << 25, 128)
    whole = list(cut(Chunk(SHARED, 0, 0, 32768), 1, size))
    assert [each.end for each in whole] == [8192, 16384, 32768]
    assert list(cut(Chunk(SHARED, 0, next_rung(1, 1), 32768), 1, size)) == whole[1:]
    assert next_rung(1024, 1e6) == 1280


def test_weights_that_fade_in_a_memory_leave_no_heavy_tail():
    _, spec, right = PROBLEMS["lapsing fund"]
    assert assert_estimates(spec, right(), 0.1).work < 3e6


@pytest.mark.parametrize(
    ("memory", "update", "value"),
    [
        ({"m": 1}, {"m": "m*x/100"}, "m"),  # the tail builds up over the dates
        ({"m": 0, "last": 100}, {"m": "(x/last)^50", "last": "x"}, "m"),  # it is in one period
    ],
)
def test_a_heavy_tail_that_a_memory_makes_is_seen(memory, update, value):
    payoff = pays("path", dates=24, memory=memory, update=update, value=value)
    spec = {"sde": gbm(100, 0, 0.5), "payoff": payoff, "importance": "off", "max_work": 1e7}
    assert case_of(spec["sde"], payoff).method.analysis.tail
    assert not estimate(spec, 1e3).converged


@pytest.mark.parametrize("dates", [7, 200])
def test_a_heavy_tail_is_seen_behind_weights_that_change_their_sign(dates):
    update = {"m": "m + s*(x - p)", "p": "x", "s": "-s"}
    memory = {"m": 0, "p": 0, "s": 1}
    payoff = pays("path", dates=dates, memory=memory, update=update, value="x + exp(10*m - 35)")
    spec = {"sde": {"model": "brownian", "sigma": 1}, "payoff": payoff, "horizon": 0.7}
    assert not estimate(spec | {"importance": "off", "max_work": 1e7}, 0.02).converged


@pytest.mark.parametrize(("update", "is_plain"), [("0.9*y - 1", True), ("y^3", False)])
def test_dated_jumps_are_plain_only_if_their_powers_cannot_multiply(update, is_plain):
    sde = scalar(0.042, 0, "0.9*y") | {"jumps": [{"at": [0.3, 0.31], "update": {"y": update}}]}
    assert has_plain_jumps(case_of(sde, Y).problem) == is_plain
