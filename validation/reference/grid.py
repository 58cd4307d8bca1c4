"""The times at which a walk stops: every date of the spec, and even steps between them."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from validation.reference.constants import SAME_DATE


def is_among(time: float, dates: Iterable[float]) -> bool:
    """Tells whether a time is one of the dates, however that was rounded."""
    return any(math.isclose(time, date, rel_tol=SAME_DATE) for date in dates)


def cells(dates: list[float], end: float, width: float) -> Iterator[tuple[float, float]]:
    """Yields the start and the end of each cell. They are about `width` long, and may never end."""
    stops = [0.0]
    for date in sorted([*dates, end]):
        if 0 < date <= end and date < math.inf and not is_among(date, stops[-1:]):
            stops.append(date)
    for first, last in itertools.pairwise(stops):
        count = max(1, round((last - first) / width))
        yield from itertools.pairwise(np.linspace(first, last, count + 1).tolist())
    if end == math.inf:
        yield from itertools.pairwise(stops[-1] + width * k for k in itertools.count())
