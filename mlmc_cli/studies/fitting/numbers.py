"""The numbers that a fit moves: their places in the spec, their limits and their sizes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array
from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.hierarchies.sde.bumps import Derivative
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.hierarchies.sde.numbers import Place, S, instead, place_of, with_numbers
from mlmc_cli.hierarchies.stated import AnyStated

MOST_NUMBERS = 40  # the model of the rows takes about half their square in simulations
_BISECTIONS = 14
_ROUND_LIMITS = 0.0, -1.0, 1.0  # where most entries end
_INSIDE = 1e-6  # of the way from a limit that is itself not allowed


class Box(NamedTuple):
    """The lowest and the highest value of each number."""

    low: Array
    high: Array

    def clip(self, point: Array) -> Array:
        return np.clip(point, self.low, self.high)

    def around(self, point: Array, reach: Array) -> "Box":
        return Box(np.maximum(self.low, point - reach), np.minimum(self.high, point + reach))


@dataclass(frozen=True)
class Numbers:
    """A *point* is an array with a value for each of them."""

    keys: Sequence[str]
    places: Sequence[Place]
    start: Array
    bounds: Box  # the user's own

    @staticmethod
    def of(case: AnyStated, vary: Mapping[str, Sequence[float]]) -> "Numbers":
        """A key of a list or a table stands for each of its items."""
        components = len(case.problem.sde.state) if isinstance(case, Case) else 1
        found: dict[str, tuple[Place, Sequence[float]]] = {}
        for written, bounds in vary.items():
            whole = place_of(case.spec, written, components)
            items = range(len(whole.values)) if len(whole.values) > 1 else [None]
            for item in items if whole.item is None else [whole.item]:
                key = whole.key if item is None else f"{whole.key}[{item + 1}]"
                if key in found or (item is not None and whole.key in found):
                    raise SpecError(f"{key} is named twice. Remove one.")
                found[key] = whole._replace(item=item), bounds
        if len(found) > MOST_NUMBERS:
            raise SpecError(
                f"These are {len(found)} numbers, and the limit is {MOST_NUMBERS}. Name fewer, or "
                "write them as a formula of a few parameters."
            )
        places, ends = zip(*found.values(), strict=True)
        start = np.array([place.values[place.item or 0] for place in places])
        return Numbers(list(found), places, start, Box(*np.array(ends, dtype=float).T))

    def put(self, spec: S, point: Array) -> S:
        texts = (partial(instead, repr(float(value))) for value in point)
        return with_numbers(spec, list(zip(self.places, texts, strict=True)))

    def named(self, chosen: Any, point: Array | None = None) -> str:
        """The keys where `chosen` is true, in words, with their values if a point is given."""
        names = [
            self.keys[n] + ("" if point is None else f" = {point[n]:.6g}")
            for n in np.flatnonzero(np.broadcast_to(chosen, len(self.keys))).tolist()
        ]
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    def scales(self, case: AnyStated, point: Array) -> Array:
        """For each number, a change over which the value may change a good deal.

        `case` has the numbers at `point`. Where nothing says more, that is the number's size.
        """
        scales = np.abs(point)
        if isinstance(case, Case):
            for n, (key, place) in enumerate(zip(self.keys, self.places, strict=True)):
                if not place.table and (scales[n] or not self.start[n]):
                    (scales[n],) = Derivative(case.spec.by([key]), case.problem).scales
        siblings = [max(map(abs, place.values)) or 1.0 for place in self.places]
        return np.where(scales > 0, scales, siblings)

    def limits(self, case: AnyStated, point: Array, reach: Array) -> Box:
        """The user's bounds, and the spec's own limits as far as those lie within reach.

        Each number is moved alone, so a limit that ties two of them holds only near this point.
        """
        ends = [self.bounds.low.copy(), self.bounds.high.copy()]
        for own, trials in zip(ends, self.bounds.around(point, reach), strict=True):
            for n, trial in enumerate(trials):
                is_valid = partial(self._is_valid, case, point, n)
                if trial != point[n] and not is_valid(trial):
                    own[n] = _last_valid(is_valid, point[n], trial)
        return Box(*ends)

    def _is_valid(self, case: AnyStated, point: Array, number: int, value: float) -> bool:
        moved = np.where(np.arange(len(point)) == number, value, point)
        try:
            spec = self.put(case.spec, moved)
            if isinstance(case, Case):
                spec.problem()
        except MlmcError:
            return False
        return True


def _last_valid(is_valid: Any, good: float, bad: float) -> float:
    for limit in _ROUND_LIMITS:
        if min(good, bad) <= limit <= max(good, bad):
            step = math.copysign(_INSIDE * abs(bad - good), bad - good)
            if not is_valid(limit + step):
                if is_valid(limit):
                    return limit
                if is_valid(limit - step):
                    return good if abs(good - limit) < abs(step) else limit - step
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if is_valid(middle) else (good, middle)
    return good
