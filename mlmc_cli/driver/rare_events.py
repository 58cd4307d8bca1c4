"""The allowance for what the samples may have missed.

A variance V with kurtosis κ acts as if one sample in κ were an event of squared size κV. A few more
such events are imagined, in as many samples as the level before would predict for them. That
changes little once events are many, and stands in for them while they are few.
"""

from collections.abc import Sequence

import numpy as np

from mlmc_cli.driver import settings
from mlmc_cli.driver.decay import Decay
from mlmc_cli.driver.hierarchy import Hierarchy
from mlmc_cli.driver.moments import Array, Moments, Tally

_ENOUGH_EVENTS = 8.0  # fewer may all have been small, so they do not show an event's size


def effective_events(moments: Sequence[Moments]) -> Array:
    """How many events each level's variance rests on."""
    # A few samples understate their kurtosis, and it seldom falls from one level to the next.
    kurtoses = np.nan_to_num([each.kurtosis for each in moments], nan=1.0)
    kurtoses[1:] = np.maximum.accumulate(kurtoses[1:])
    counts = np.array([[each.count] for each in moments], dtype=np.float64)
    # Without a kurtosis, the samples differ by nothing, or by so little that it underflows.
    return np.where(np.isnan([each.kurtosis for each in moments]), 0, counts / kurtoses)


def allowed_variances(
    hierarchy: Hierarchy, tallies: Sequence[Tally], events: Array, decay: Decay
) -> Array:
    """Each level's variance with its imagined events. It is never below the samples' own."""
    jump = np.square(hierarchy.unseen_size(few_events=events[0].min() < _ENOUGH_EVENTS))
    if hierarchy.is_opaque:  # what any level has met, level 0 may have missed
        jump = np.max([_largest_event(tally) for tally in tallies])
    base = hierarchy.base
    variances: list[Array] = []
    size = np.zeros_like(events[0])
    for level, tally in enumerate(tallies):
        moments = tally.moments["correction"]
        if not tally.cost.work or (level > base and hierarchy.exact):
            variances.append(0 * size)
            continue
        size = _event_size(moments, events[level], np.where(size > 0, size, jump))
        predicted = (
            variances[-1] * decay.ratios[level]
            if level > 1 and level not in (base, base + 1)
            else np.inf
        )
        variances.append(_with_imagined_events(moments, size, predicted))
    return np.array(variances)


def _largest_event(tally: Tally) -> float:
    """The squared size of the larger outcomes among a level's samples."""
    both = tally.moments["correction"], tally.moments["fine"]
    return max(float(each.squared_event_size.max()) for each in both)


def _event_size(moments: Moments, events: Array, before: Array) -> Array:
    """The squared size of an event. While events are few, that of the level before counts too."""
    own = moments.variance * np.nan_to_num(moments.kurtosis)
    return np.where(events < _ENOUGH_EVENTS, np.maximum(own, before), own)


def _with_imagined_events(moments: Moments, size: Array, predicted: Array | float) -> Array:
    """(N·V + k·s)/(N + k·s/V′), for k events of squared size s and the predicted variance V′."""
    seen, count, imagined = moments.variance, moments.count, settings.IMAGINED_EVENTS * size
    with np.errstate(all="ignore"):
        return np.fmax(seen, (count * seen + imagined) / (count + imagined / predicted))
