"""The statistics of a sample of outcomes."""

import math

import numpy as np


def split(statistic: str) -> tuple[str, float]:
    """Reads `quantile(0.9)` as its name and its probability. Others get the probability 0."""
    name, _, argument = statistic.partition("(")
    return name, float(argument.rstrip(")") or 0)


def measure(statistic: str, outcomes: np.ndarray) -> float:
    """Gives a statistic of the sample's own law."""
    name, p = split(statistic)
    if name == "mean":
        return outcomes.mean()
    if name == "variance":
        return outcomes.var(ddof=1)
    if name == "sd":
        return outcomes.std(ddof=1)
    q = quantile(outcomes, p)
    if name == "quantile":
        return q
    if name == "shortfall":
        # This is the mean of the highest 1 − p, also where that takes only a part of an atom.
        return q + np.maximum(outcomes - q, 0).mean() / (1 - p)
    raise ValueError(f"The reference does not know the statistic {statistic}.")


def quantile(outcomes: np.ndarray, p: float) -> float:
    """Gives the least q with P(outcome <= q) >= p."""
    rank = math.ceil(p * len(outcomes))
    return np.sort(outcomes)[np.clip(rank, 1, len(outcomes)) - 1]


def rank_error(statistic: str, outcomes: np.ndarray) -> float:
    """Gives a quantile's standard error from its neighbours in rank, and 0 for other statistics.

    Beside a gap in the law a quantile is either right or off by the whole gap, which the scatter
    between batches understates.
    """
    name, p = split(statistic)
    if name != "quantile":
        return 0.0
    reach = 3 * math.sqrt(p * (1 - p) / len(outcomes))
    low, middle, high = (quantile(outcomes, p + shift) for shift in (-reach, 0, reach))
    return max(high - middle, middle - low) / 3


def is_on_atom(statistic: str, outcomes: np.ndarray) -> bool:
    """Tells whether this is a quantile at or beside a value that many outcomes share."""
    name, p = split(statistic)
    if name != "quantile":
        return False
    near = [quantile(outcomes, p + shift) for shift in np.linspace(-0.015, 0.015, 7)]
    return bool(np.diff(near).min() <= 1e-7 * outcomes.std())
