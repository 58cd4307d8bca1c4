"""The dates on which a contract looks at the path."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, WithJsonSchema

from mlmc_cli.engine.symbolic import SAME_TIME, Expr, variables
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.fields import read_number, spread_out
from mlmc_cli.problems.noise import OVERSHOOT
from mlmc_cli.problems.sde import Sde

MOST_DATES = 10_000
_LARGEST_DENOMINATOR, _ROUNDING = 100_000, 1e-14
_FEWEST_TO_THIN = 16
_UNEVEN = 4  # times the mean gap, beyond which watching always is no likeness of the dates


def read_dates(value: Any) -> int | list[float]:
    value = spread_out(value)
    if isinstance(value, dict) or str(value).lower() in ("all", "every", "true", "grid", "steps"):
        raise SpecError(
            "List the times, give a number n for T/n, 2T/n, ..., T, or a range {from, to, count}."
        )
    count = len(value) if isinstance(value, list) else read_number(value)
    if count != int(count) and count > 0:
        raise SpecError(f"A single number counts the times. For one time, write [{count:g}].")
    if count != int(count) or not 1 <= count <= MOST_DATES:
        raise SpecError(f"Give a list of times, or their number, from 1 to {MOST_DATES:,}.")
    return list(map(read_number, value)) if isinstance(value, list) else int(count)


Dates = Annotated[
    int | list[float],
    BeforeValidator(read_dates),
    WithJsonSchema({"type": ["number", "string", "array", "object"]}),
]


def times_of(
    dates: int | list[float], horizon: float, key: str = "dates", in_order: bool = True
) -> tuple[float, ...]:
    """A number n stands for T/n, 2T/n, ..., T."""
    if isinstance(dates, int) and horizon == math.inf:
        raise SpecError("A number of times needs a finite horizon. List the times.", key)
    if isinstance(dates, int):
        dates = [horizon * n / dates for n in range(1, dates + 1)]
    if min(dates) < 0 or max(dates) > horizon * (1 + SAME_TIME):
        raise SpecError(
            f"Every date must lie from 0 to the horizon, {horizon:g}. Change that, or them.", key
        )
    for before, after in pairwise(dates if in_order else ()):
        if after < before * (1 - SAME_TIME):
            raise SpecError(f"{after:g} comes after {before:g}. List the dates in order.", key)
    return tuple(horizon if date > horizon * (1 - SAME_TIME) else _tidied(date) for date in dates)


def _tidied(date: float) -> float:
    """One float for all the ways to write a date, such as 0.3, 3*0.1 and the third of ten."""
    simplest = float(Fraction(date).limit_denominator(_LARGEST_DENOMINATOR))
    return simplest if abs(simplest - date) <= _ROUNDING * date else float(f"{date:.15g}")


def snapped(dates: Sequence[float], known: Sequence[float]) -> tuple[float, ...]:
    """The dates, with each that is one of the `known` but for rounding replaced by that one."""
    if not dates or not known:
        return tuple(dates)
    own, others = np.array(dates), np.unique(known)
    nearest = others[np.minimum(others.searchsorted(own * (1 - SAME_TIME)), len(others) - 1)]
    return tuple(np.where(np.abs(nearest - own) <= SAME_TIME * own, nearest, own).tolist())


def are_dense(dates: Sequence[float], horizon: float) -> bool:
    gaps = np.diff([0, *dates, horizon])
    return len(dates) >= _FEWEST_TO_THIN and bool(gaps.max() <= _UNEVEN * horizon / len(dates))


def overshoot(sde: Sde, price: Expr, level: float, gap: float) -> float:
    """About how far past a level the price gets between two dates, unseen.

    Broadie, Glasserman and Kou, Mathematical Finance 7 (1997).
    """
    spread = math.sqrt(sde.at_start(sde.variance_of(price)) * gap)
    start = sde.at_start(price)
    return (
        OVERSHOOT
        * spread
        * (abs(level / start) if start and variables(price) <= sde.lognormal.keys() else 1)
    )
