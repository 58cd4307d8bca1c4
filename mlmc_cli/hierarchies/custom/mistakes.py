"""What the samples of a level function show to be wrong with it, or worth a warning."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlmc_cli.driver.hierarchy import Finding, Force
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.driver.telescoping import broken_levels

MOST_UNVARIED = 1 << 20  # samples on level 0, in search of one that differs from the others
_UNSEEN_EVENTS = 4  # an event with a chance of eps comes this often, if an output has not varied
_CLEAR = 3.5  # standard errors
_FAILURES_TO_SEE = 24  # on a level, so that one with far fewer stands out
_FAR_OUT = 3.0  # standard deviations from the mean, at which failed samples may lie
_UNCOUPLED = 0.7  # of the fine samples' variance; independent samples give 2


def mistakes(tallies: Sequence[Tally], eps: Array) -> Iterator[Finding]:
    """The usual mistakes in a level function, as its samples show them.

    `eps` is in the units of each output.
    """
    if any(tally.moments["repeats"].mean[0] > 0 for tally in tallies):
        yield Finding(
            "the function ignores its generator and repeats its samples, so the error bar means "
            "nothing",
            "Draw all random numbers from the generator that it is given, and do not seed one.",
            force=Force.FATAL,
        )
    yield from _failure_findings(tallies, eps)
    yield from broken_levels(tallies, "Compute the two in the same way.")
    paid = [tally.moments.get("paid", tally.moments["correction"]) for tally in tallies]
    is_constant = ~np.any([each.variance for each in paid], axis=0)
    if is_constant.all():
        yield Finding(
            f"all {tallies[0].count:,} samples were the same, so nothing is known of rare ones"
        )
    elif is_constant.any():  # it may be a constant, or the indicator of a rare event
        wanted = _UNSEEN_EVENTS / np.min(
            eps * np.ones(len(is_constant)), where=is_constant, initial=np.inf
        )
        yield Finding("an output has not varied", samples=[min(wanted, MOST_UNVARIED)])


def unshared_randomness(tallies: Sequence[Tally]) -> list[str]:
    variances = [
        [t.moments[name].variance.max() for name in ("correction", "fine")] for t in tallies[1:]
    ]
    weights = [tally.count for tally in tallies[1:]]
    if len(variances) < 2:
        return []
    correction, fine = np.average(variances[len(variances) // 2 :], 0, weights[len(weights) // 2 :])
    if not correction > _UNCOUPLED * fine > 0:
        return []
    return [
        "The variance of the corrections does not fall from level to level. Fine and coarse may "
        "not share their randomness: compute both from the same random numbers."
    ]


def failures(tallies: Sequence[Tally]) -> list[int]:
    """For each level, the samples that were drawn again."""
    return [round(tally.moments["failed"].mean[0] * tally.count) for tally in tallies]


def failure_notes(tallies: Sequence[Tally]) -> list[str]:
    failed, kept = sum(failures(tallies)), sum(tally.count for tally in tallies)
    note = (
        f"{failed:,} of {failed + kept:,} samples failed and were drawn again, so the mean is "
        "conditional on success."
    )
    uneven = [f"{text[0].upper()}{text[1:]}." for text in [_uneven_failures(tallies)] if text]
    return [note, *uneven] if failed else []


def _uneven_failures(tallies: Sequence[Tally]) -> str:
    """A clause, if some level clearly fails more or less often than the others."""
    failed = np.array(failures(tallies))
    tried = failed + [tally.count for tally in tallies]
    share = failed.sum() / tried.sum()
    if (np.abs(failed - share * tried) <= 1 + _CLEAR * np.sqrt(tried * share * (1 - share))).all():
        return ""
    shares = ", ".join(f"{each:.2%}" for each in failed / tried)
    return f"the share of failures differs between the levels ({shares})"


def _failure_findings(tallies: Sequence[Tally], eps: Array) -> Iterator[Finding]:
    """Levels that fail unequally each have a condition of their own, and add up to no mean.

    Where failures are common enough for that to matter, each level needs the samples to show it.
    """
    failed = np.array(failures(tallies))
    share = (failed / (failed + [tally.count for tally in tallies])).max()
    values = tallies[0].moments.get("paid", tallies[0].moments["fine"])
    if not (share * _FAR_OUT * np.sqrt(values.variance) > eps / 2).any():
        return
    if reason := _uneven_failures(tallies):
        yield Finding(
            f"{reason}, so they do not add up to the mean under one condition",
            "Let the same random numbers fail on every level, or begin with a finer one.",
        )
    else:
        counts = [_FAILURES_TO_SEE / share] * len(tallies)
        yield Finding("some levels may fail more often than others", samples=counts)
