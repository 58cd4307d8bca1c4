"""Calls a level function in one of its three forms, and checks what comes back."""

import random
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Cost, Moments, Tally
from mlmc_cli.engine.scrambling import MOST_DIMENSIONS, directions, fill_points
from mlmc_cli.engine.sobol import scrambling_keys
from mlmc_cli.errors import MlmcError, NumericalError
from mlmc_cli.hierarchies.custom.function import Function, SamplerSection

_GLOBAL_GENERATORS = threading.Lock()  # a cluster's worker may have several threads
# A function is said to repeat itself if this many other seeds all give the same samples. It is
# tested on the calls that hold these samples, since the first few may all be equal.
_TRIES, _TESTED = 30, (0, 12, 256)
_RETURNS = {
    "samples": "(fine, coarse) or (fine, coarse, cost)",
    "normals": "(fine, coarse) or (fine, coarse, cost)",
    "sums": "(sums, cost), with six sums",
}

_CALLS = (
    "It must take (level, count, rng) for the form samples, which is the default, (level, z) for "
    "the form normals, or (level, count) for the form sums, as with Giles's driver"
)


class Caller:
    """Besides the usual moments, its tallies have two flags: `timed`, and `repeats`."""

    def __init__(self, function: Function, section: SamplerSection, seed: int, sobol: bool) -> None:
        self._function, self._section, self._seed, self._sobol = function, section, seed, sobol

    def tally(self, chunk: Chunk) -> Tally:
        moments, cost, timed, used = self._called(chunk)
        repeats = False
        tested = any(chunk.start <= number < chunk.end for number in _TESTED)
        if tested and not used and moments["fine"].variance.any():
            others = (chunk._replace(purpose=f"repeat {n}") for n in range(_TRIES))
            sums = moments["fine"].sums
            repeats = all(np.array_equal(self._called(c)[0]["fine"].sums, sums) for c in others)
        for name, flag in ("timed", timed), ("repeats", repeats):
            moments[name] = Moments.of_constants(chunk.count, np.array([float(flag)]))
        return Tally(moments, Cost(cost, 0, cost, 0))

    def _called(self, chunk: Chunk) -> tuple[dict[str, Moments], float, bool, bool]:
        """The moments, their cost, whether that is a time, and whether the generator was used."""
        form, sequence = self._section.form, chunk.seed(self._seed)
        rng = np.random.default_rng(sequence)
        before = rng.bit_generator.state
        arguments: list[Any] = [self._normals(chunk, rng) if form == "normals" else chunk.count]
        arguments += [rng] if form == "samples" else []
        with _seeded_globals(sequence), self._blamed(chunk.level):
            started = time.perf_counter()
            returned = self._function(chunk.level, *arguments, **self._section.options)
            microseconds = (time.perf_counter() - started) * 1e6
        if not isinstance(returned, tuple | list) or not 2 <= len(returned) <= 3 - (form == "sums"):
            raise self._refusal(chunk, f"returned no {_RETURNS[form]}")
        read = self._of_sums if form == "sums" else self._of_samples
        moments, cost = read(chunk, *returned)
        if cost is not None and not 0 < cost < np.inf:
            raise self._refusal(chunk, f"returned the cost {cost:g}, which must be above 0")
        used = rng.bit_generator.state != before or sequence.n_children_spawned > 0
        return moments, cost or microseconds, cost is None, used

    def _normals(self, chunk: Chunk, rng: np.random.Generator) -> Array:
        dimension = self._section.dimension or 0
        even = min(dimension, MOST_DIMENSIONS) if self._sobol else 0
        points, rest = (
            np.empty((even, chunk.count)),
            rng.standard_normal((chunk.count, dimension - even)),
        )
        if not even:
            return rest
        entropy: Any = chunk._replace(start=-1).seed(self._seed).entropy
        table, keys = (
            np.array([directions(d) for d in range(even)]),
            scrambling_keys(tuple(entropy), even),
        )
        fill_points(table, keys, chunk.start // SCRAMBLINGS, even, points)
        rng.random()  # the points are the randomness, so the generator counts as used
        return np.hstack([points.T, rest])

    def _numbers(self, chunk: Chunk, name: str, given: Any, count: int) -> Array:
        try:
            values = np.asarray(given, dtype=float) if given is not None else np.empty(0)
        except (TypeError, ValueError):
            raise self._refusal(chunk, f"returned a {name} that is no array of numbers") from None
        if values.size != count or count not in (*values.shape, 1 if not values.shape else 0):
            found = "None" if given is None else f"the shape {values.shape}"
            raise self._refusal(chunk, f"returned {found} as {name}, and not {count} numbers")
        if not np.isfinite(values).all():
            raise NumericalError(
                f"On level {chunk.level}, {self._section.function} returned a NaN or an infinity "
                f"in {name}. Mend the function. The samples so far are kept."
            )
        return values.reshape(1, count)

    def _of_samples(
        self, chunk: Chunk, fine: Any, coarse: Any, cost: Any = None
    ) -> tuple[dict[str, Moments], float | None]:
        values = corrections = self._numbers(chunk, "fine", fine, chunk.count)
        if chunk.level:
            corrections = values - self._numbers(chunk, "coarse", coarse, chunk.count)
        rows = {"correction": corrections, "fine": values}
        moments = dict(Tally.pooled([Tally.of(rows, Cost(), SCRAMBLINGS * self._sobol)]).moments)
        if cost is None:
            return moments, None
        each = self._numbers(chunk, "cost", cost, chunk.count if np.size(cost) > 1 else 1)
        return moments, float(each.mean()) * chunk.count

    def _of_sums(
        self, chunk: Chunk, sums: Any, cost: Any
    ) -> tuple[dict[str, Moments], float | None]:
        (powers,) = self._numbers(chunk, "sums", np.ravel(sums)[:6], 6)
        # The fine samples' higher powers are not given, and nothing needs them.
        rows = {"correction": [0, *powers[:4]], "fine": [0, *powers[4:], 0, 0]}
        moments = {
            n: Moments.pooled([Moments(chunk.count, np.array([r]))]) for n, r in rows.items()
        }
        moments["fine"].sums[:, 3:] = 0
        return moments, None if cost is None else self._numbers(chunk, "cost", cost, 1).item()

    def _refusal(self, chunk: Chunk, what: str) -> MlmcError:
        return MlmcError(
            f"On level {chunk.level}, {self._section.function} {what}. In the form "
            f"{self._section.form}, it returns {_RETURNS[self._section.form]}. The samples so far "
            "are kept."
        )

    @contextmanager
    def _blamed(self, level: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__
            ]
            own = [
                f
                for f in frames
                if f.filename == frames[0].filename and "contextlib" not in f.filename
            ]
            place = f" at {own[-1].filename}:{own[-1].lineno}" if own else ""
            remedy = "Mend it" if own else _CALLS
            raise MlmcError(
                f"On level {level}, {self._section.function} raised {type(error).__name__}{place}: "
                f"{error}. {remedy}. The samples so far are kept."
            ) from error


@contextmanager
def _seeded_globals(sequence: np.random.SeedSequence) -> Iterator[None]:
    """Older code draws from the global generators.

    They get the chunk's seed, and then their own.
    """
    with _GLOBAL_GENERATORS:
        numpy_state, python_state = np.random.get_state(), random.getstate()
        words = sequence.generate_state(8)
        np.random.seed(words)
        random.seed(words.tobytes())
        try:
            yield
        finally:
            np.random.set_state(numpy_state)
            random.setstate(python_state)
