"""From what paths pay to the steps of statistics. `linearised.py` has the formulas."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlmc_cli.driver.moments import Array

if TYPE_CHECKING:
    from mlmc_cli.transforms.statistics.linearised import Trial

WINDOW = 2.0  # widths from the centre, beyond which no term of a quantile changes


class _Rows(NamedTuple):
    """The numbers of the trials of one kind, each in an array that suits row × time × sample."""

    p: Array
    width: Array
    density: Array
    edge: Array


def _terms(kind: str, gaps: Array, rows: _Rows, for_slope: bool) -> dict[str, Array]:
    """The step, and the further means from which the next trial is made.

    `gaps` is P less the centre. `first` is the mean gap, or the chance of being above q less 1 − p.
    `near` and `far` are the densities over one and over two widths. Every term is near 0 on a usual
    path, so that the weights of shifted noise add little variance to it.
    """
    p, width, density, edge = rows
    if kind == "mean":
        return {"step": gaps}
    if kind in ("variance", "sd"):
        excess = gaps**2 - width**2
        return {"step": excess if kind == "variance" else excess / (2 * width), "first": gaps}
    shares = gaps / width
    distances = np.abs(shares)
    near, far = 0.5 * shares.clip(-1, 1), 0.25 * shares.clip(-WINDOW, WINDOW)
    smoothing = (near - far) / 3  # Richardson's correction, which also measures the bias
    terms = {
        "first": p - 0.5 + near + smoothing,
        "near": (distances <= 1) * (0.5 / width),
        "far": (distances <= WINDOW) * (0.25 / width),
    }
    if for_slope:  # its derivative shows how a path's own slope changes across the window
        terms["tilt"] = (4 * np.abs(far) - 2) * width
    above = terms["first"]
    if (edge != "").any() or (kind == "shortfall" and not for_slope):
        terms["upper"], terms["lower"] = (shares > 1) - (1 - p), (shares >= -1) - (1 - p)
        choices = {"upper": terms["upper"], "lower": terms["lower"], "neither": 0 * above}
        above = np.select([edge == name for name in choices], list(choices.values()), above)
    if kind == "shortfall":
        return terms | {"step": np.maximum(gaps, 0) / (1 - p)}
    return terms | {"step": above / density, "smoothing": smoothing / density}


class Group:
    """The trials of one kind. `places` are their numbers among all trials."""

    def __init__(self, trials: Sequence["Trial"], kind: str, for_slope: bool) -> None:
        self.kind, self._for_slope = kind, for_slope
        self.places = [n for n, trial in enumerate(trials) if trial.kind == kind]

        def column(name: str) -> Array:
            return np.array([getattr(trials[n], name) for n in self.places])

        self.outputs, self.earlier = column("outputs").astype(int), column("earlier").astype(int)
        # A slice picks its rows without copying them.
        first, last = self.outputs[0, 0], self.outputs[-1, 0]
        is_range = np.array_equal(self.outputs, np.arange(first, last + 1)[:, None])
        self.picks: Any = np.s_[first : last + 1, None] if is_range else self.outputs
        self.centre, self.width, self.scale = (
            column(name)[:, None] for name in ("centre", "width", "scale")
        )
        names = "level", "width", "density", "edge"
        self._numbers = _Rows(*(column(name)[:, None, None] for name in names))

    def terms(self, late: Array, early: Array | None = None) -> dict[str, Array]:
        """From outcomes by trial, time and sample, to each term's mean over the times."""
        centre = self.centre[:, None]
        terms = _terms(self.kind, late - centre, self._numbers, self._for_slope)
        found = {name: _over_times(values) for name, values in terms.items()}
        if early is not None and early.size:
            step = _terms(self.kind, early - centre, self._numbers, False)["step"]
            found["start"] = _over_times(step) - found["step"]
        return found

    def of_outputs(self, outcomes: Array) -> dict[str, Array]:
        return self.terms(outcomes[self.picks], outcomes[self.earlier])

    def rows(
        self, fine: Mapping[str, Array], coarse: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """A level's rows, from the terms of its paths."""
        changes = {name: own - coarse[name] for name, own in fine.items()} if coarse else {**fine}
        correction = changes.pop("step") * self.scale
        own = fine["step"] * self.scale if coarse else correction
        return changes | {"correction": correction, "fine": own}


def _over_times(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)


class Steps:
    """The steps of all trials, with the further means from which the next trials are made."""

    def __init__(self, trials: Sequence["Trial"], for_slope: bool) -> None:
        self.count = len(trials)
        kinds = dict.fromkeys(trial.kind for trial in trials)
        self.groups = [Group(trials, kind, for_slope) for kind in kinds]

    def of_group(self, group: Group, paid: Mapping[str, Array], level: int) -> dict[str, Array]:
        fine = group.of_outputs(paid["fine"])
        if level:
            return group.rows(fine, group.of_outputs(paid["fine"] - paid["correction"]))
        rows = group.rows(fine)
        if group.kind == "mean" and len(self.groups) == 1:  # its correction may vary less
            return group.rows(group.of_outputs(paid["correction"])) | {"fine": rows["fine"]}
        return rows

    def of(self, paid: Mapping[str, Array], level: int) -> dict[str, Array]:
        """A row that a kind of statistic lacks is 0."""
        shape = self.count, paid["fine"].shape[1]
        found: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
        for group in self.groups:
            for name, values in self.of_group(group, paid, level).items():
                found[name][group.places] = values
        return {**paid, **found}
