"""Fits a rule backward in time, on paths that are used for nothing else.

Each date's regression is of what the later rule pays, less the mirror images' control variate. It
is weighted toward the states at which the choice is close, and its knots are dense there.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Array
from mlmc_cli.engine.kernel import Backend
from mlmc_cli.engine.symbolic import ZERO
from mlmc_cli.errors import NumericalError
from mlmc_cli.hierarchies.exercise.paths import DatedPaths, Mask
from mlmc_cli.hierarchies.sde.case import AnyCase
from mlmc_cli.transforms.exercise.features import Basis
from mlmc_cli.transforms.exercise.rule import Regression, Rule, Sight, numbers_of

_PATHS, _FEWEST_PATHS = (8192, 24_576, 65_536, 131_072), 2048  # by richness
_MOST_RECORDED, _MOST_FEATURES = 2.5e7, 1.2e7  # numbers of four bytes, and of eight
_FOR_KNOTS, _EDGE = 4096, 3e-4  # paths; the share of them beyond each end of a coordinate's range
_FAR_WEIGHT, _CLOSE = 0.03, 0.2  # of a state far from the choice; the share that counts as close
_RIDGE = 1e-11
_CLEAR = 4.0  # standard errors


class Trained(NamedTuple):
    """A rule, with the mean and the spread of what it pays on its own paths."""

    rule: Rule
    value: float
    spread: float
    work: float
    margin: float  # by which a choice at a fixed start is clear, beyond the pilot's noise


class _Seen(NamedTuple):
    """Some paths on one date."""

    values: Array  # a row for each coordinate, and then the payoff's value
    factor: Array  # the discount
    may_stop: Mask

    @property
    def gain(self) -> Array:
        return self.values[-1]


def fitted_rule(case: AnyCase, richness: int, count: int, backend: Backend) -> Trained:
    """On the case's first grid. `count` is the number of even dates of an American option."""
    sight = Sight.of(case.method.setup.problem, count)
    basis, dates = Basis(len(sight.values) - 1, richness), len(sight.schedule.dates)
    fitting = min(
        _MOST_RECORDED / (2 * dates * (len(sight.values) + 2)), _MOST_FEATURES / basis.size
    )
    paths = int(max(min(_PATHS[richness], fitting), _FEWEST_PATHS))
    records, work = _recorded(case, sight, paths, f"rule {richness} {count}", backend)
    rows: list[tuple[float, ...]] = []
    later: Regression | None = None
    margin = np.inf
    while records:
        own, mirror = (
            _Seen(each[:-2], each[-2], each[-1] > 0) for each in records.pop().astype(float)
        )
        if later is None:  # at the horizon nothing is left to wait for
            paid = controlled = own.factor * own.gain
        regression, premiums = _regression(basis, own, controlled / own.factor - own.gain, later)
        if not records and own.may_stop.all() and not np.ptp(own.values, axis=1).any():
            margin = abs(premiums[0]) - _CLEAR * controlled.std() / np.sqrt(paths)
        stops, worth = _choices(own, premiums)
        control = (worth - _choices(mirror, _premiums(basis, regression, mirror.values))[1]) / 2
        paid = np.where(stops, own.factor * own.gain, paid)
        controlled = np.where(stops, own.factor * own.gain, controlled) - control
        rows.append(tuple(np.concatenate(regression).tolist()))
        later = regression
    rule = Rule(tuple(reversed(rows)), richness, count, numbers_of(case.method.setup.problem))
    return Trained(rule, float(controlled.mean()), float(paid.std()), work, float(margin))


def _recorded(
    case: AnyCase, sight: Sight, count: int, purpose: str, backend: Backend
) -> tuple[list[NDArray[Any]], float]:
    """For each date, what the rule would see of the paths and of their mirror images."""
    schedule, problem = sight.schedule, case.method.setup.problem
    seen = [*sight.values, schedule.exercise.factor, schedule.may_stop_for(sight.values[-1])]
    kept = {sympy.Symbol(f"seen{number:02}"): value for number, value in enumerate(seen)}
    functional = schedule.stopping_where(ZERO, problem.functional, sight.named, kept)
    paths = DatedPaths(case.method, replace(problem, functional=functional), backend)
    stream = backend.stream(Chunk(purpose, 0, 0, count).seed(case.spec.seed), False)
    states, rows, records, work = paths.start(count), list(map(paths.row, kept)), [], 0.0
    with np.errstate(all="ignore"):
        for date, time in enumerate(paths.dates):
            states, mirror, spent = paths.with_mirror(stream, date, states)
            records.append(_compact(np.array([states[rows], mirror[rows]])))
            work += spent
            if not np.isfinite(records[-1]).all():
                raise NumericalError(
                    f"The payoff is not a finite number on some paths at t = {time:g}, where the "
                    f"holder may stop. If it has no value then, list the dates. "
                    f"{case.advice.on_failure()}"
                )
    return records, work


def _compact(record: Array) -> NDArray[Any]:
    """In single precision, unless a large constant in a row would take its digits."""
    sizes, spreads = np.abs(record[0]).max(axis=1), record[0].std(axis=1)
    is_fine = (sizes < 1e3 * spreads) | (spreads <= 1e-12 * sizes)
    is_in_range = (sizes < 1e30) & ((sizes > 1e-30) | (sizes == 0))
    return record.astype(np.float32) if (is_fine & is_in_range).all() and spreads.any() else record


def _choices(seen: _Seen, premiums: Array) -> tuple[Mask, Array]:
    """Where the holder stops, and the rule's guess at its discounted value."""
    stops = seen.may_stop & (premiums < 0)
    return stops, seen.factor * (seen.gain + np.where(stops, 0, premiums))


def _design(basis: Basis, regression: Regression, values: Array) -> Array:
    """A row for each feature."""
    z = regression.standardised(list(values), np.clip)
    design = np.ones((basis.size, values.shape[1]))
    features = basis.features(z, regression.knots, lambda x: np.maximum(x, 0))
    for row, feature in zip(design[1:], features, strict=True):
        row[:] = feature
    return design


def _premiums(basis: Basis, regression: Regression, values: Array) -> Array:
    blocks = np.array_split(values, 1 + values.shape[1] // 8192, axis=1)
    coefficients = np.asarray(regression.coefficients)
    return np.concatenate([coefficients @ _design(basis, regression, each) for each in blocks])


def _closeness(premiums: Array, may_stop: Mask) -> Array:
    """Near 1 where the choice is close, and small elsewhere."""
    sizes = np.abs(premiums)
    close = np.quantile(sizes[may_stop][:_FOR_KNOTS], _CLOSE) if may_stop.any() else 0.0
    near = 1 / (1 + (sizes / (3 * close)) ** 2) if close > 0 else 1.0
    return _FAR_WEIGHT + may_stop * near


def _regression(
    basis: Basis, seen: _Seen, targets: Array, later: Regression | None
) -> tuple[Regression, Array]:
    """One date's regression, and its premium on each path."""
    lowest, highest = np.quantile(seen.values[:, : 8 * _FOR_KNOTS], [_EDGE, 1 - _EDGE], axis=1)
    is_rare = lowest == highest  # as a payoff is that few paths reach
    lowest = np.where(is_rare, seen.values.min(axis=1), lowest)
    highest = np.where(is_rare, seen.values.max(axis=1), highest)
    clipped = np.clip(seen.values.T, lowest, highest)
    centres, spreads = clipped.mean(axis=0), clipped.std(axis=0)
    is_fixed = spreads <= 1e-9 * np.abs(centres)
    factors = np.where(is_fixed, 0, 1 / np.where(is_fixed, 1, spreads))
    some = slice(_FOR_KNOTS)
    guess = _premiums(basis, later, seen.values[:, some]) if later else 0 * targets[some]
    z, weights = (clipped[some] - centres) * factors, _closeness(guess, seen.may_stop[some])
    knots = [_knots(z[:, n], weights, count) for n, count in enumerate(basis.knots)]
    regression = Regression(lowest, highest, centres, factors, np.concatenate([[], *knots]), ())
    design = _design(basis, regression, seen.values)
    coefficients = _least_squares(design, targets, _FAR_WEIGHT + seen.may_stop.astype(float))
    if seen.may_stop.any() and targets.any():
        weights = _closeness(coefficients @ design, seen.may_stop)
        coefficients = _least_squares(design, targets, weights)
    return regression._replace(coefficients=coefficients), coefficients @ design


def _knots(z: Array, weights: Array, count: int) -> Array:
    """Quantiles of a mix of all states and of those at which the choice is close."""
    order = np.argsort(z)
    shares = np.cumsum(weights[order] / weights.sum() + 0.5 / len(z)) / 1.5
    return z[order][np.searchsorted(shares, (np.arange(count) + 0.5) / (count + 0.5))]


def _least_squares(design: Array, targets: Array, weights: Array) -> Array:
    gram, right = np.zeros((len(design), len(design))), design @ (weights * targets)
    for first in range(0, len(targets), 8192):
        block = design[:, first : first + 8192] * np.sqrt(weights[first : first + 8192])
        gram += block @ block.T
    scales = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-6 * gram[0, 0]))
    system = gram * scales * scales[:, None] + _RIDGE * np.eye(len(gram))
    return scales * np.linalg.solve(system, scales * right)
