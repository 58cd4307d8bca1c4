"""Tests of what finer levels show against what a run has assumed of them."""

from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver.assessment import Assessment
from mlmc_cli.driver.moments import Array, Tally

_CLEAR = 3.5  # standard errors
_RISE = 1.6  # times the variance that the theory predicts from the level before
_SLACK = 0.25, 0.03  # of a witness's spread and of its size: its law may move by this much
_MOST_GAP = 2.8  # over the root of the samples: by chance once in a thousand, without any slack


def unsettled_level(state: Assessment, finer: Sequence[Tally], eps: float, fall: float) -> int:
    """The finest of the levels after the run's that shows more than it allowed for, or 0.

    The means of those levels may add up to more than the bias. Or a variance may fail to fall by
    the factor `fall`, which is how a feature shows when the steps first come near to resolving it.
    """
    moments = [tally.moments["correction"] for tally in finer]
    means, errors = np.array([m.mean for m in moments]), np.array([m.mean_se for m in moments])
    allowed = np.maximum(1.5 * state.bias, 0.7 * eps)
    alone = np.abs(means) - _CLEAR * errors > allowed
    summed = np.abs(means.cumsum(axis=0)) - _CLEAR * np.sqrt((errors**2).cumsum(axis=0)) > allowed
    found = {*np.flatnonzero(alone.any(axis=1)), *np.flatnonzero(summed.any(axis=1))[:1]}

    before = state.variances[-1] if state.finest else np.inf
    before = np.maximum(before, state.seen_variances[-1] * (1 + 6 / np.sqrt(state.counts[-1])))
    for number, (each, tally) in enumerate(zip(moments, finer, strict=True)):
        least = each.variance - 3 * each.variance_se
        coupled = before < 0.3 * tally.moments["fine"].variance
        if (coupled & (least > max(_RISE * fall, 0.9) * before) & (least > eps**2)).any():
            found.add(number)
        # A level whose samples met no event says nothing of its variance.
        before = np.maximum(each.variance + 3 * each.variance_se, fall**2 * before)
    return state.finest + 1 + int(max(found)) if found else 0


def same_law(rough: Array, right: Array) -> bool:
    """Whether each row of samples has about the same distribution in both, by Lévy's distance."""
    for ours, theirs in zip(np.sort(rough), np.sort(right), strict=True):
        low, middle, high = np.nan_to_num(theirs[[len(theirs) * n // 10 for n in (1, 5, 9)]])
        if high - low <= 1e-9 * abs(middle) and np.ptp(ours) <= 1e-9 * abs(middle):
            continue  # without noise, the means of the levels show everything
        slack = _SLACK[0] * (high - low) / 2.5 + _SLACK[1] * abs(middle)
        for a, b in (ours, theirs), (theirs, ours):
            behind = np.arange(1, len(a) + 1) / len(a) - b.searchsorted(a + slack, "right") / len(b)
            if behind.max() > max(_MOST_GAP / np.sqrt(len(a)), 0.12):
                return False
    return True
