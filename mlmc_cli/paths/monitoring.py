"""The simulations of payoffs that watch the path, on the grid alone or between its points."""

from collections.abc import Callable
from functools import cached_property, lru_cache

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import TIME
from mlmc_cli.paths.averaging import DatedAverage
from mlmc_cli.paths.coupling import STEP
from mlmc_cli.paths.dated_legs import DATE, DatedLegs, date_in
from mlmc_cli.paths.planned import Planned
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.thinning import Thinned
from mlmc_cli.paths.watcher import Watcher, rules_of


class _Monitor:
    """The stages that all levels with the same number of substeps share."""

    def __init__(self, setup: Setup, substeps: int, bridge: bool, standing_in: bool) -> None:
        functional = setup.stand_in if standing_in and setup.stand_in else setup.functional
        self._watcher = watcher = Watcher(setup, functional, substeps)
        self._paths, watching = watcher.paths, watcher.watching
        self._first, (self._last, self._outputs) = watcher.start(), watcher.end()
        bridge = (bridge or standing_in) and not self._paths.sde.deterministic
        watched = setup.problem.functional.watching or watching
        self._averages = {watch.statistic.kind for watch in watched.watches} == {"average"}
        self._rules = rules_of(functional, bridge)
        self._middle: Callable[[int], list[Leg]] = self._dated if watching.dates else self._even
        if watching.averaged_dates:
            self._middle = DatedAverage(watcher, bridge).legs

    @cached_property
    def _step(self) -> Stage:
        return self._watcher.step(self._rules)

    def _even(self, level: int) -> list[Leg]:
        return [self._paths.leg(self._step, level, 0, self._paths.coarse_steps(level), moves=True)]

    @cached_property
    def _dated_legs(self) -> DatedLegs:
        watcher = self._watcher
        date = date_in(watcher.watching, TIME + self._paths.substeps * STEP)
        dated_step = watcher.on_date(watcher.step(self._rules), date)
        return DatedLegs(self._paths, self._step, dated_step, watcher.on_date(Stage("date"), DATE))

    def _dated(self, level: int) -> list[Leg]:
        return self._dated_legs.at_start() + self._dated_legs.over(self._paths.setup.spans, level)

    def plan(self, level: int) -> Plan:
        first, last = (self._paths.leg(stage, level) for stage in (self._first, self._last))
        return Plan([first, *self._middle(level), last], self._outputs, averages=self._averages)


_monitor = lru_cache(maxsize=32)(_Monitor)


def monitored_simulation(setup: Setup, level: int, bridge: bool) -> Planned:
    if 0 < level == setup.base:
        return Planned(setup, level, Thinned(setup).plan())
    return Planned(
        setup, level, _monitor(setup, setup.substeps(level), bridge, level < setup.base).plan(level)
    )
