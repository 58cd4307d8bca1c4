"""What a payoff keeps of one path whose steps end at random times."""

from collections.abc import Sequence

import sympy

from mlmc_cli.engine.kernel import Stage
from mlmc_cli.engine.symbolic import ONE, ZERO, Expr, LessEqual, Maximum, Symbol, parameter
from mlmc_cli.observers.account import Account
from mlmc_cli.observers.staying import staying_chance
from mlmc_cli.observers.watcher import Rule, Track, rules_of
from mlmc_cli.paths.setup import Setup
from mlmc_cli.problems.sde import Point
from mlmc_cli.problems.shapes.needs import ELAPSED, Segment

# The uniform number that decides how far a step's bridge reaches: the smaller, the further. A
# threshold and the payoff share it, so that no extreme passes a threshold that was not met.
REACH = sympy.Symbol("reach")
_LEAST_UNIFORM = parameter("least_uniform", 1e-30)


class Ledger:
    """For a payoff that needs the state alone. Its subclasses keep more.

    Each method acts on the paths where `active` is positive.
    """

    alive: Expr = ONE

    def __init__(self, setup: Setup, name: str) -> None:
        self._functional, self._sde = setup.functional, setup.problem.sde

    @property
    def rows(self) -> list[Symbol]:
        return []

    def start(self, stage: Stage, point: Point) -> None: ...

    def draws(self, stage: Stage) -> list[Expr]:
        """The random numbers for one step, which the fine and the coarse path share.

        Where noise can reach a jump's threshold, they use `REACH` for any uniform number.
        """
        return []

    def _uniform(self, stage: Stage, kind: str) -> Expr:
        if not self._sde.has_noisy_threshold:
            return stage.uniform()
        # An extreme goes further as its number falls, and a crossing comes as its number rises.
        return REACH if kind == "extremum" else Maximum(1 - REACH, _LEAST_UNIFORM)

    def step(
        self, stage: Stage, ends: tuple[Point, Point], h: Expr, draws: Sequence[Expr], active: Expr
    ) -> None:
        """Sees a step between two jumps."""

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        """Sees a jump."""

    def on_date(self, stage: Stage, point: Point) -> None: ...

    def payouts(self, stage: Stage, point: Point) -> list[Expr]:
        return [payout.xreplace(point) for payout in self._functional.payouts]


class _Watching(Ledger):
    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        self._track, self._rules = (
            Track(name, self._functional),
            rules_of(self._functional, bridge=True),
        )
        assert self._functional.watching
        self._needs = self._functional.watching

    @property
    def rows(self) -> list[Symbol]:
        return list(self._track.own.values())

    def start(self, stage: Stage, point: Point) -> None:
        self._track.start(stage, point)

    def draws(self, stage: Stage) -> list[Expr]:
        def draw(rule: Rule) -> Expr:
            if rule.draw == "uniform":
                return self._uniform(stage, rule.watch.statistic.kind)
            return stage.normal() if rule.draw else ZERO

        return list(map(draw, self._rules))

    def _set(self, stage: Stage, summary: Symbol, value: Expr, active: Expr) -> None:
        stage.update_where(active, [self._track.own[summary]], [value])

    def _remember(self, stage: Stage, point: Point, h: Expr, active: Expr) -> None:
        known = point | self._track.latest(stage) | {ELAPSED: h}
        for memory, value in self._needs.each_step.items():
            self._set(stage, memory, value.xreplace(known), active)

    def step(
        self, stage: Stage, ends: tuple[Point, Point], h: Expr, draws: Sequence[Expr], active: Expr
    ) -> None:
        so_far = self._track.latest(stage)
        for rule, draw in zip(self._rules, draws, strict=True):
            summary, underlying, _ = rule.watch
            first, last = (stage.let(underlying.xreplace(end)) for end in ends)
            variance = stage.let(self._sde.variance_of(underlying).xreplace(ends[0]))
            self._set(
                stage,
                summary,
                rule.update(so_far[summary], Segment(first, last, h, variance, draw), 0),
                active,
            )
        self._remember(stage, ends[1], h, active)

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        so_far = self._track.latest(stage)
        for summary, underlying, statistic in self._needs.watches:
            ends = underlying.xreplace(before), underlying.xreplace(after)
            self._set(stage, summary, statistic.on_grid(so_far[summary], *ends, ZERO), active)
        self._remember(stage, after, ZERO, active)

    def on_date(self, stage: Stage, point: Point) -> None:
        self._track.remember(stage, self._needs.on_dates, point)

    def payouts(self, stage: Stage, point: Point) -> list[Expr]:
        return self._track.payouts(point)


class _InDomain(Ledger):
    def __init__(self, setup: Setup, name: str) -> None:
        super().__init__(setup, name)
        self._account = Account(setup.problem, name)
        self.alive = self._account.alive

    @property
    def rows(self) -> list[Symbol]:
        return self._account.rows

    def start(self, stage: Stage, point: Point) -> None:
        self._account.start(stage, point)

    def draws(self, stage: Stage) -> list[Expr]:
        drawn = self._functional.whole or self._sde.has_noisy_threshold
        return [self._uniform(stage, "crossing")] if drawn else []

    def step(
        self, stage: Stage, ends: tuple[Point, Point], h: Expr, draws: Sequence[Expr], active: Expr
    ) -> None:
        assert self._functional.stopping
        domain = self._functional.stopping.domain
        chance = staying_chance(stage, self._sde, domain, ends, h, only_noisy=True)
        chance = stage.let(chance * domain.xreplace(ends[1]))
        self._account.step(stage, ends, h, LessEqual(draws[0], chance) if draws else chance, active)

    def land(self, stage: Stage, before: Point, after: Point, active: Expr) -> None:
        self._account.land(stage, after, active)

    def payouts(self, stage: Stage, point: Point) -> list[Expr]:
        return self._account.payouts(stage, [point[x] for x in self._sde.state])


def ledger_of(setup: Setup, name: str) -> Ledger:
    functional = setup.functional
    if functional.stopping:
        return _InDomain(setup, name)
    return (_Watching if functional.watching else Ledger)(setup, name)
