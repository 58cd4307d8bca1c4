"""The simulations of payoffs that watch the path, on the grid alone or between its points."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

from mlmc_cli.engine.kernel import Leg, Stage
from mlmc_cli.engine.symbolic import TIME
from mlmc_cli.observers.averaging import DatedAverage
from mlmc_cli.observers.base import Ending, Observer
from mlmc_cli.observers.dated_legs import DATE, DatedLegs, date_in
from mlmc_cli.observers.thinning import Thinned
from mlmc_cli.observers.watcher import Watcher, rules_of
from mlmc_cli.paths.planned import Planned
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.stepper import STEP
from mlmc_cli.paths.tree import Fork


class _Monitor(Observer):
    """Keeps a payoff's statistics and memory. If `standing_in`, it pays the payoff's stand-in."""

    def __init__(self, setup: Setup, substeps: int, bridge: bool, standing_in: bool) -> None:
        functional = setup.stand_in if standing_in and setup.stand_in else setup.functional
        self._watcher = watcher = Watcher(setup, functional, substeps)
        self.paths, watching = watcher.paths, watcher.watching
        bridge = (bridge or standing_in) and not self.paths.sde.deterministic
        watched = setup.problem.functional.watching or watching
        self.averages = {watch.statistic.kind for watch in watched.watches} == {"average"}
        self._rules = rules_of(functional, bridge)
        self._middle: Callable[[int], list[Leg]] = self._dated if watching.dates else self._even
        if watching.averaged_dates:
            self._middle = DatedAverage(watcher, bridge).legs

    @cached_property
    def _step(self) -> Stage:
        return self._watcher.step(self._rules)

    def _even(self, level: int) -> list[Leg]:
        return [self.paths.leg(self._step, level, 0, self.paths.coarse_steps(level), moves=True)]

    @cached_property
    def _dated_legs(self) -> DatedLegs:
        watcher = self._watcher
        date = date_in(watcher.watching, TIME + self.paths.substeps * STEP)
        dated_step = watcher.on_date(watcher.step(self._rules), date)
        return DatedLegs(self.paths, self._step, dated_step, watcher.on_date(Stage("date"), DATE))

    def _dated(self, level: int) -> list[Leg]:
        return self._dated_legs.at_start() + self._dated_legs.over(self.paths.setup.spans, level)

    def start(self) -> Stage:
        return self._watcher.start()

    def legs(self, level: int, forks: Sequence[Fork]) -> list[Leg]:
        return self._middle(level)

    def ending(self) -> Ending:
        return Ending(*self._watcher.end())


_monitor = lru_cache(maxsize=32)(_Monitor)


def monitored_simulation(setup: Setup, level: int, bridge: bool) -> Planned:
    """A level of a payoff that watches the path: within each step if `bridge`, else on the grid."""
    observer: Observer
    if 0 < level == setup.base:
        observer = Thinned(setup)
    else:
        observer = _monitor(setup, setup.substeps(level), bridge, level < setup.base)
    return Planned(setup, level, observer.plan(level), len(setup.functional.payouts))
