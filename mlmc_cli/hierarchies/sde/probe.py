"""Probes for outcomes that are too rare for a run's own samples, and too large to leave out.

The search of the noise cannot move a jump or a uniform number, nor a path that has no fixed length.
So the probe draws many plain samples, and some in which the rarest kinds of jump are made common.
What it finds is cured by more samples.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.hierarchy import Finding, Force, Search
from mlmc_cli.driver.moments import Array, Tally
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.analysis.narrow_features import has_plain_jumps
from mlmc_cli.hierarchies.sde.analysis.power_tail import FEWEST_SAMPLES, power_tail, unbounded_entry
from mlmc_cli.hierarchies.sde.analysis.tails import RARE_OUTCOMES
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.methods.estimators.events import Events
from mlmc_cli.methods.schemes.euler import Euler
from mlmc_cli.methods.setup import Setup
from mlmc_cli.problems.jumps import with_higher_rates
from mlmc_cli.problems.problem import Problem

_EVENTS = 8  # samples that should meet an outcome which matters
_FAR_LARGER = 30.0  # times the outcomes that the samples have met
_ON_SUSPICION, _AS_ROUTINE = 1e7, 4e6  # the work of the plain samples
_FOR_PLAIN_JUMPS, _USUAL_KURTOSIS = 4e5, 25.0
_RARE = 1e-3  # jumps on a path, below which the plain samples may miss a kind
_BOOSTED = 0.1  # jumps on a path: 9% of the paths then have one, and 0.5% have two
_AT_MOST_ONE, _TWO = 0.99, 0.998  # quantiles that tell those apart, since two sizes can multiply
_STEPS = 16  # Euler steps in place of each exact one, which is enough to show a jump's size
_MOST_PATHS, _FEWEST_PATHS = 2048, 256
_FOR_A_TAIL, _EVER_RARER = 1 << 18, np.logspace(-1, -20, 39)
_NO_MEAN = (
    "Its tail is so heavy that there may be no mean at all. Cap it with min, or ask for "
    "a quantile in statistics."
)


class RareOutcome(NamedTuple):
    """An outcome's chance on one path, and what it adds to the mean."""

    chance: float
    adds: float
    reason: str = RARE_OUTCOMES
    events: int = _EVENTS

    @property
    def samples(self) -> float:
        """How many it takes to meet the outcome `events` times."""
        return self.events / self.chance


def outcomes_in(tally: Tally) -> list[RareOutcome]:
    """A variance V with kurtosis κ acts like an outcome of size √(κV) and chance 1/κ."""
    fine = tally.moments["fine"]
    return [
        RareOutcome(1 / kurtosis, math.sqrt(variance / kurtosis))
        for variance, kurtosis in zip(fine.variance, fine.kurtosis, strict=True)
        if kurtosis > 0
    ]


def seen_outcomes(outcomes: Sequence[RareOutcome], eps: float, levels: int) -> Finding | None:
    """Each of the first levels must meet the outcomes that add more than eps/2."""
    mattering = (each for each in outcomes if each.adds > eps / 2)
    if not (rarest := max(mattering, key=lambda each: each.samples, default=None)):
        return None
    if rarest.adds == math.inf:
        return Finding(rarest.reason, _NO_MEAN, force=Force.FATAL)
    return Finding(rarest.reason, samples=[rarest.samples] * levels)


class Unmet(NamedTuple):
    """An outcome that the payoff's formula shows, and that `samples` paths did not come near."""

    size: float
    samples: float


def ruled_out(unmet: Unmet | None, eps: float) -> Finding | None:
    """After n samples without it, an outcome's chance is below 3/n with a confidence of 95%."""
    if not unmet or not eps or (needed := 3 * unmet.size / eps) <= unmet.samples:
        return None
    reason = "the payoff has outcomes so large that they may matter, and no sample came near them"
    return Finding(reason, samples=[needed], force=Force.PRECAUTION)


def _unmet_size(sizes: Array, tally: Tally) -> float:
    """The largest of the outputs' outcome `sizes` that the samples have not come near."""
    met = np.sqrt(tally.moments["fine"].squared_event_size)
    sizes = sizes + 0 * met
    return float(sizes[(sizes > _FAR_LARGER * met) & (met > 0)].max(initial=0))


class Probe:
    """Draws samples on level 0, which stay out of the value. `work` counts them."""

    def __init__(self, stated: Problem, method: Method, search: Search, seed: int) -> None:
        self._stated, self._method, self._search, self.work = stated, method, search, 0.0
        self._seed, self._pilot = seed, search.pilot[0]
        self.unmet: Unmet | None = None  # what the plain samples have left open
        fine = self._pilot.moments["fine"]
        self._eps = max(search.eps, search.rtol * float(np.abs(fine.mean).min()))
        self._run_samples = float(self._pilot.count)  # that the run will take in any case
        if self._eps and not method.sobol:
            self._run_samples = max(self._run_samples, fine.variance.max() / (2 * self._eps) ** 2)

    def missed_outcomes(self, plain: bool) -> tuple[RareOutcome, ...]:
        """The rare outcomes that add more than eps/2 to the mean, and that the run might not meet.

        Without `plain`, only the samples with higher rates of jumps are drawn.
        """
        with np.errstate(all="ignore"):
            found = [*self._boosted(), *(self._plain() if plain else ())]
        mattering = (each for each in found if each.adds > self._eps / 2)
        return tuple(each for each in mattering if 0 < each.chance * self._run_samples < _EVENTS)

    def in_a_power_tail(self, method: Method) -> tuple[RareOutcome, ...]:
        """Ever rarer parts of a payoff's power tail, in the samples that `method` will take."""
        entry = unbounded_entry(self._stated)
        count = min(self._affordable(_AS_ROUTINE / method.estimator.slowness), _FOR_A_TAIL)
        if not entry or count < FEWEST_SAMPLES:
            return ()
        try:
            with np.errstate(all="ignore"):
                rows, cost = method.simulation(0).samples(self._search.backend)(self._stream, count)
        except SpecError:  # a plugin's estimator may give no single samples
            return ()
        self.work += cost.effort
        tails = map(power_tail, rows["fine"]) if isinstance(rows["fine"], np.ndarray) else ()
        reason = f"the mean depends on very rare and large outcomes of {entry}"
        # One sample in such a part is enough, since the part is what would be missed without it.
        return tuple(
            RareOutcome(chance, tail.mean_beyond(chance), reason, events=1)
            for tail in filter(None, tails)
            for chance in tail.chance * _EVER_RARER
        )

    def _affordable(self, work: float) -> int:
        left = min(work, self._search.most_work - self.work)
        outputs = len(self._pilot.moments["fine"].mean)  # hundreds of them cost more than a path
        return int(left / max(self._pilot.cost_per_sample.effort, outputs / 2))

    @property
    def _stream(self) -> object:
        return self._search.backend.stream(Chunk("probe", 0, 0, 0).seed(self._seed), False)

    def _plain(self) -> Iterator[RareOutcome]:
        method, sde, count = self._method, self._method.setup.problem.sde, 0
        if self._stated is method.setup.problem and (sde.jumps or sde.random_start):
            is_usual = self._pilot.moments["fine"].kurtosis.max() < _USUAL_KURTOSIS
            work = _FOR_PLAIN_JUMPS if is_usual and has_plain_jumps(self._stated) else _AS_ROUTINE
            count = self._affordable(work / method.estimator.slowness)
        if size := _unmet_size(method.in_own_units(method.analysis.outcome_sizes), self._pilot):
            enough = _EVENTS * size / self._eps if self._eps else math.inf
            most = self._affordable(_ON_SUSPICION / method.estimator.slowness)
            count = max(count, int(min(enough, most)))
            self.unmet = self._left_open(self._pilot)
        if count <= 4 * self._run_samples:
            return
        tally = method.simulation(0).sampler(self._search.backend)(self._stream, count)
        self.work += tally.cost.effort
        self.unmet = self._left_open(tally)
        yield from outcomes_in(tally)

    def _left_open(self, tally: Tally) -> Unmet | None:
        size = _unmet_size(self._method.in_own_units(self._method.analysis.prizes), tally)
        return Unmet(size, tally.count) if size else None

    def _boosted(self) -> Iterator[RareOutcome]:
        """The kinds of jump whose chances lie in one decade are made common together.

        With its rates multiplied by b, a group adds b times as much to the mean. The payoff's usual
        spread counts toward that too, which asks for no more samples than the spread itself does.
        """
        if not self._stated.sde.jumps:
            return
        unit = self._method.derivative.unit if self._method.derivative else 1
        method = replace(self._method, derivative=None)
        if not method.setup.problem.sde.jumps:  # they were drawn at the start
            setup = Setup(self._stated, Euler(), _STEPS * method.setup.first_steps, 2)
            method = replace(
                method, setup=setup, estimator=Events(), analysis=Analysis(self._stated)
            )
        counts = method.analysis.jump_counts
        decades = np.where((counts > 0) & (counts < _RARE), np.floor(np.log10(counts)), 0)
        for decade in np.unique(decades[decades < 0]):
            chance = float(counts[decades == decade].sum())
            factor = max(_BOOSTED / chance, 1)
            if sizes := self._sizes(method, np.where(decades == decade, factor, 1).tolist()):
                yield RareOutcome(chance, sizes[0] / factor / unit)
                yield RareOutcome(chance**2 / 2, chance**2 / 2 * sizes[1] / unit)

    def _sizes(self, method: Method, factors: list[float]) -> tuple[float, float] | None:
        """Two sizes of |payoff − its median|, on paths whose rates are multiplied by `factors`.

        The first is its mean, with the paths that had two rare jumps cut down to the size of one.
        The second is its size on those paths. There is no answer if too little work is left.
        """
        if (count := min(self._affordable(math.inf), _MOST_PATHS)) < _FEWEST_PATHS:
            return None
        setup, problem = method.setup, method.setup.problem
        # A rate that varies gains at most two jumps on a path, in case it was not rare at all.
        sde = with_higher_rates(problem.sde, factors, 2 / (setup.span or problem.horizon))
        method = replace(method, setup=setup.with_sde(sde))
        rows, cost = method.simulation(0).samples(self._search.backend)(self._stream, count)
        self.work += cost.effort
        gaps = np.abs(rows["fine"] - np.median(rows["fine"], axis=1, keepdims=True))
        one, two = np.quantile(gaps, [_AT_MOST_ONE, _TWO], axis=1, keepdims=True)
        return float(np.minimum(gaps, one).mean(axis=1).max()), float(two.max())
