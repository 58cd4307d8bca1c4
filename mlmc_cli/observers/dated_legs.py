"""The legs of a grid that passes through a payoff's dates."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.lowering import lower
from mlmc_cli.engine.symbolic import Argument, Expr, jumps_in_time
from mlmc_cli.paths.setup import Span
from mlmc_cli.paths.stepper import STEP, Stepper
from mlmc_cli.problems.shapes.needs import Watching

DATE = Argument("date")


class DatedLegs:
    """`step` takes one coarse step, `dated_step` ends one on a date, and `update` only updates."""

    def __init__(self, paths: Stepper, step: Stage, dated_step: Stage, update: Stage) -> None:
        self._paths, self._step, self._dated_step, self._update = paths, step, dated_step, update
        self._times = Counter(paths.setup.dates)

    def at_start(self) -> list[Leg]:
        return self._updates(0.0, self._times[0.0])

    def _updates(self, date: float, count: int) -> list[Leg]:
        return [Leg(self._update, {DATE: date}, count)] if count > 0 else []

    def over(
        self, spans: Sequence[Span], level: int, extra: Mapping[Argument, float] | None = None
    ) -> list[Leg]:
        setup, substeps = self._paths.setup, self._paths.substeps
        legs: list[Leg] = []
        for start, end, steps in spans:
            count = steps * setup.refinement ** (level - setup.base) // substeps
            duration, dated = (end - start) / count, end in self._times
            arguments = {STEP: duration / substeps, DATE: end, **(extra or {})}
            plain = Leg(self._step, arguments, count - dated, start, duration, steps=substeps)
            last = replace(plain, stage=self._dated_step, repeats=int(dated), time=end - duration)
            for leg in plain, last:
                if legs and _goes_on(legs[-1], leg):
                    legs[-1] = replace(legs[-1], repeats=legs[-1].repeats + leg.repeats)
                elif leg.repeats:
                    legs.append(leg)
            legs += self._updates(end, self._times[end] - 1)
        return legs


def date_in(watching: Watching, computed: Expr) -> Expr:
    """A comparison of the time needs the date itself. Otherwise even dates can share one leg."""
    return DATE if jumps_in_time(*watching.on_dates.values()) else computed


def _goes_on(before: Leg, leg: Leg) -> bool:
    same = before.stage is leg.stage and math.isclose(before.duration, leg.duration, rel_tol=1e-10)
    return same and not any(each.has(DATE) for each in lower(leg.stage).constants)
