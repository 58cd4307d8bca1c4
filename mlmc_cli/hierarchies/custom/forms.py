"""Calls a level function in one of its three forms, and checks what comes back."""

import json
import random
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli import supervisor
from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import SCRAMBLINGS, Array, Cost, Moments, Tally
from mlmc_cli.engine.scrambling import MOST_DIMENSIONS, directions, fill_points
from mlmc_cli.engine.sobol import scrambling_keys
from mlmc_cli.errors import MlmcError, NumericalError
from mlmc_cli.hierarchies.custom.function import Function, SamplerSection
from mlmc_cli.hierarchies.custom.returns import Unreadable, numbers, outputs
from mlmc_cli.transforms.statistics.linearised import Statistics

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
_NAMES = "outputs "  # begins the name of the moments that carry the outputs' names, as JSON
_MOST_FAILURES = 1000  # and as many more for each sample that has succeeded


class Drawn(NamedTuple):
    """What some calls of the function have given."""

    rows: dict[str, Any]  # `correction` and `fine`: output × sample, or Moments for the form sums
    cost: float
    names: tuple[str, ...] = ()
    failed: int = 0
    timed: bool = False  # whether the cost is a time
    is_random: bool = True  # whether the function has used the randomness that it was given


def names_in(tally: Tally) -> tuple[str, ...]:
    """The names that the function gave its outputs."""
    key = next(name for name in tally.moments if name.startswith(_NAMES))
    return tuple(json.loads(key.removeprefix(_NAMES)))


class Caller:
    """Besides the usual moments, its tallies have the means `timed`, `repeats` and `failed`.

    With `statistics`, the outputs are their steps, and `paid` has the function's own values.
    """

    def __init__(
        self,
        function: Function,
        section: SamplerSection,
        seed: int,
        sobol: bool,
        statistics: Statistics | None = None,
    ) -> None:
        self._function, self._section, self._seed, self._sobol = function, section, seed, sobol
        self._statistics = statistics

    def tally(self, chunk: Chunk) -> Tally:
        drawn = self.drawn(chunk)
        moments = drawn.rows
        if self._section.form != "sums":
            rows = drawn.rows
            if self._statistics:
                paid = rows["fine"][[trial.outputs[0] for trial in self._statistics.trials]]
                rows = self._statistics.steps(rows, chunk.level) | {"paid": paid}
            tally = Tally.of(rows, Cost(), SCRAMBLINGS * self._sobol)
            moments = dict(Tally.pooled([tally]).moments)
        means = {"timed": drawn.timed, "repeats": self._repeats(chunk, drawn)}
        shares = means | {"failed": drawn.failed / chunk.count, _NAMES + json.dumps(drawn.names): 0}
        width = len(moments["fine"].mean)
        for name, share in shares.items():
            moments[name] = Moments.of_constants(chunk.count, np.full(width, float(share)))
        return Tally(moments, Cost(drawn.cost, 0, drawn.cost, 0))

    def _repeats(self, chunk: Chunk, drawn: Drawn) -> bool:
        """Whether the function gives the same samples for every seed."""
        fine = drawn.rows["fine"]
        is_summed = isinstance(fine, Moments)
        varies = fine.variance.any() if is_summed else np.ptp(fine, axis=1).any()
        if drawn.is_random or not varies or not any(chunk.start <= n < chunk.end for n in _TESTED):
            return False
        others = (self.drawn(chunk._replace(purpose=f"repeat {n}")).rows for n in range(_TRIES))
        return all(
            np.array_equal(*((each.sums if is_summed else each) for each in (fine, rows["fine"])))
            for rows in others
        )

    def drawn(self, chunk: Chunk) -> Drawn:
        """A chunk's samples, all finite. Failed ones are drawn again if the spec says so."""
        first = self._called(chunk, self._sobol)
        if self._section.on_failure == "stop":
            return first
        rows, cost, failed = {name: own.copy() for name, own in first.rows.items()}, first.cost, 0
        while len(places := np.flatnonzero(~np.isfinite(rows["correction"]).all(axis=0))):
            failed += len(places)
            if failed > _MOST_FAILURES * (1 + chunk.count - len(places)) + chunk.count:
                raise NumericalError(
                    f"On level {chunk.level}, {self._section.function} has failed {failed:,} times "
                    f"for {chunk.count - len(places)} good samples, so redrawing is no use. Mend "
                    "the function. The samples so far are kept."
                )
            # No function has ever been asked for a single sample, and some would not give one.
            end = chunk.start + max(len(places), 2)
            again = chunk._replace(purpose=f"{chunk.purpose}, redraw {failed}", end=end)
            more = self._called(again, sobol=False, names=first.names)
            cost += more.cost
            for name, own in rows.items():
                own[:, places] = more.rows[name][:, : len(places)]
        return first._replace(rows=rows, cost=cost, failed=failed)

    def _called(self, chunk: Chunk, sobol: bool, names: Sequence[str] = ()) -> Drawn:
        form, sequence = self._section.form, chunk.seed(self._seed)
        rng = np.random.default_rng(sequence)
        before = rng.bit_generator.state
        arguments: list[Any] = [chunk.count, rng] if form == "samples" else [chunk.count]
        arguments = [self._normals(chunk, rng, sobol)] if form == "normals" else arguments
        # What the function prints must stay out of the tables and the JSON on stdout.
        with _seeded_globals(sequence), redirect_stdout(sys.stderr), self._blamed(chunk.level):
            started = time.perf_counter()
            returned = self._function(chunk.level, *arguments, **self._section.options)
            microseconds = (time.perf_counter() - started) * 1e6
        if not isinstance(returned, tuple | list) or not 2 <= len(returned) <= 3 - (form == "sums"):
            raise self._refusal(chunk, f"returned no {_RETURNS[form]}")
        try:
            drawn = (
                self._of_sums(chunk, *returned)
                if form == "sums"
                else self._of_samples(chunk, names, *returned)
            )
        except Unreadable as error:
            raise self._refusal(chunk, f"returned {error}") from None
        if not drawn.timed and not 0 < drawn.cost < np.inf:
            raise self._refusal(chunk, f"returned the cost {drawn.cost:g}, which must be above 0")
        is_random = rng.bit_generator.state != before or sequence.n_children_spawned > 0
        return drawn._replace(cost=microseconds if drawn.timed else drawn.cost, is_random=is_random)

    def _normals(self, chunk: Chunk, rng: np.random.Generator, sobol: bool) -> Array:
        dimension = self._section.dimension or 0
        even = min(dimension, MOST_DIMENSIONS) if sobol else 0
        if not even:
            return rng.standard_normal((chunk.count, dimension))
        normals, points = np.empty((chunk.count, dimension)), np.empty((even, chunk.count))
        for rest in normals[:, even:] if dimension > even else ():
            rng.standard_normal(out=rest)  # in place, since a row may take many megabytes
        entropy: Any = chunk._replace(start=-1).seed(self._seed).entropy
        table, keys = (
            np.array([directions(d) for d in range(even)]),
            scrambling_keys(tuple(entropy), even),
        )
        fill_points(table, keys, chunk.start // SCRAMBLINGS, even, points)
        rng.random()  # the points are the randomness, so the generator counts as used
        normals[:, :even] = points.T
        return normals

    def _finite(self, chunk: Chunk, what: str, values: Array, may_fail: bool = False) -> Array:
        if may_fail or np.isfinite(values).all():
            return values
        is_a_sample = what in ("fine", "coarse")
        raise NumericalError(
            f"On level {chunk.level}, {self._section.function} returned a NaN or an infinity in "
            f"{what}. Mend the function{', or write sampler.on_failure: redraw' * is_a_sample}. "
            "The samples so far are kept."
        )

    def _of_samples(
        self, chunk: Chunk, names: Sequence[str], fine: Any, coarse: Any, cost: Any = None
    ) -> Drawn:
        may_fail = self._section.on_failure == "redraw"
        names, values = outputs(fine, "fine", chunk.count, names or self._section.outputs or ())
        corrections = self._finite(chunk, "fine", values, may_fail)
        if chunk.level:
            rough = outputs(coarse, "coarse", chunk.count, names).values
            if rough.shape != values.shape:
                raise Unreadable(f"{len(rough)} outputs as coarse, and {len(values)} as fine")
            with np.errstate(all="ignore"):
                corrections = values - self._finite(chunk, "coarse", rough, may_fail)
        rows = {"correction": corrections, "fine": values}
        if cost is None:
            return Drawn(rows, 0.0, names, timed=True)
        each = numbers(cost, "cost", chunk.count if np.size(cost) > 1 else 1)
        if may_fail and not np.isfinite(corrections).all():  # a failed sample may have no cost
            each = each[np.isfinite(each)] if np.isfinite(each).any() else np.ones(1)
        return Drawn(rows, float(self._finite(chunk, "cost", each).mean()) * chunk.count, names)

    def _of_sums(self, chunk: Chunk, sums: Any, cost: Any) -> Drawn:
        powers = self._finite(chunk, "sums", numbers(np.ravel(sums)[:6], "sums", 6))
        # The fine samples' higher powers are not given, and nothing needs them.
        rows = {"correction": [0, *powers[:4]], "fine": [0, *powers[4:], 0, 0]}
        moments = {
            n: Moments.pooled([Moments(chunk.count, np.array([r]))]) for n, r in rows.items()
        }
        moments["fine"].sums[:, 3:] = 0
        if cost is None:
            return Drawn(moments, 0.0, timed=True)
        return Drawn(moments, self._finite(chunk, "cost", numbers(cost, "cost", 1)).item())

    def _refusal(self, chunk: Chunk, what: str) -> MlmcError:
        return MlmcError(
            f"On level {chunk.level}, {self._section.function} {what}. In the form "
            f"{self._section.form}, it returns {_RETURNS[self._section.form]}. The samples so far "
            "are kept."
        )

    @contextmanager
    def _blamed(self, level: int) -> Iterator[None]:
        try:
            # A function that changes its folder must not take the results and the store there.
            with supervisor.sampling(level), chdir(Path.cwd()):
                yield
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            ours = __file__, supervisor.__file__
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename not in ours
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
