"""Some outcomes of one output, which show roughly where its quantiles and its atoms lie."""

import math

import numpy as np

from mlmc_cli.driver.moments import Array

# Two outcomes are the same if they differ by less than a share of their size. Far from zero that
# share could be much of their spread, and only the last few bits are then left to rounding.
_ROUNDING, _OF_THE_SPREAD, _LAST_BITS = 1e-11, 1e-7, 1e-15
_HEAVY = 1.5  # times the mean chance of a lattice's points
_FEWEST = 8  # outcomes in a window, for any word on its atoms


class Law:
    """The outcomes in rising order."""

    def __init__(self, outcomes: Array) -> None:
        self.outcomes = np.sort(outcomes)
        self.count = len(outcomes)
        self.mean, self.spread = float(outcomes.mean()), float(outcomes.std())

    def quantile(self, p: float) -> float:
        return float(self.outcomes[min(max(math.ceil(p * self.count) - 1, 0), self.count - 1)])

    def _rounding(self, size: float) -> float:
        return max(min(_ROUNDING * abs(size), _OF_THE_SPREAD * self.spread), _LAST_BITS * abs(size))

    def ranks(self, centre: float, reach: float) -> range:
        """The places of the outcomes that lie within `reach` of `centre`."""
        reach += self._rounding(centre)
        first = self.outcomes.searchsorted(centre - reach, "left")
        return range(first, self.outcomes.searchsorted(centre + reach, "right"))

    def nearest(self, value: float) -> float:
        return float(self.outcomes[np.abs(self.outcomes - value).argmin()])

    def has_atom(self, centre: float, reach: float) -> bool:
        """Whether some outcomes within `reach` of `centre` are equal."""
        ranks = self.ranks(centre, reach)
        spacings = np.diff(self.outcomes[ranks.start : ranks.stop])
        return bool((spacings <= self._rounding(centre)).sum() >= 2)

    def heaviest_atom(self, centre: float, reach: float) -> range:
        """The places of the longest run of equal outcomes there. It is empty if none has three."""
        ranks = self.ranks(centre, reach)
        inside = self.outcomes[ranks.start : ranks.stop]
        firsts = np.flatnonzero([True, *(np.diff(inside) > self._rounding(centre)), True])
        longest = int(np.diff(firsts).argmax())
        atom = range(ranks.start + firsts[longest], ranks.start + firsts[longest + 1])
        return atom if len(atom) >= 3 else range(0)

    def chance_of_a_tie(self, centre: float, reach: float) -> float:
        """The chance that a new outcome equals a given one within `reach` of `centre`."""
        ranks = self.ranks(centre, reach)
        is_new = np.diff(self.outcomes[ranks.start : ranks.stop]) > self._rounding(centre)
        copies = np.diff(np.flatnonzero([True, *is_new, True]))
        return float(copies @ (copies - 1)) / max(len(ranks), 1) / self.count

    def beside(self, atom: range, side: int, count: int) -> range:
        """The places of up to `count` outcomes just above an atom, or with the side −1 below it."""
        if side > 0:
            return range(atom.stop, min(atom.stop + count, self.count))
        return range(max(atom.start - count, 0), atom.start)

    def grain(self, centre: float, reach: float) -> float:
        """The width of the atoms or gaps within `reach` of `centre`, or 0 if it looks continuous.

        The n spacings between the outcomes of a continuous law are about exponential. The mean of
        their squares is then twice their squared mean, give or take 2/√n (Greenwood, Journal of the
        Royal Statistical Society 109, 1946). Clusters raise that, and atoms give equal outcomes.
        """
        ranks = self.ranks(centre, reach)
        if len(ranks) < _FEWEST:
            return 0.0
        inside = self.outcomes[ranks.start : ranks.stop]
        spacings = np.diff([centre - reach, *inside, centre + reach]).clip(0)
        ratio = np.mean(spacings**2) / np.mean(spacings) ** 2
        widest = spacings.max() if ratio > 2.5 + 16 / math.sqrt(len(ranks)) else 0.0
        if not self.has_atom(centre, reach):
            return float(widest)
        distinct = np.diff(inside) > self._rounding(centre)
        # With ties, a gap or a heavy atom must stand out from the lattice by more than chance.
        lattice = np.diff(inside)[distinct].min(initial=2 * reach)
        per_outcome = 2 * reach / len(ranks)
        gap = widest if widest - lattice > (math.log(len(ranks)) + 6) * per_outcome else 0.0
        copies = np.diff(np.flatnonzero([True, *distinct, True])).max()
        atom = (copies - 3 * math.sqrt(copies)) * per_outcome  # the stretch that holds as much
        return float(max(lattice, gap, atom if atom > _HEAVY * lattice else 0.0))
