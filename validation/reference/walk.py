"""Moves paths from time 0 to their end, with jumps and dates in the manual's order."""

import math

import numpy as np

from validation.reference import grid
from validation.reference.account import Account
from validation.reference.constants import read_constants, table_points
from validation.reference.contract import read_contract
from validation.reference.equation import Equation
from validation.reference.noise import Noise
from validation.reference.notation import written_out
from validation.reference.paths import Paths
from validation.reference.step import TINY, Step

# With no horizon, a path ends once its discount is below exp(-10).
NEGLIGIBLE_INTEREST = 10
MOST_CELLS = 50_000
MOST_JUMPS_AT_ONCE = 1000


class Walk:
    """One simulation of `count` paths. After `run`, `account.paid` holds their outcomes."""

    def __init__(self, spec: dict, count: int, noise: Noise) -> None:
        spec = written_out(spec)
        constants = read_constants(spec)
        self.horizon = constants.constants["horizon"]
        self.count = count
        self.steps_taken = 0
        self.path_steps = 0
        self.noise = noise
        self.equation = Equation(spec["sde"], constants)
        self.value = self.equation.scope.value
        contract = read_contract(spec, constants)
        self.account = Account(contract, self.equation.scope, count)
        jumps = list(enumerate(self.equation.jumps))
        self.rates = {kind: jump["rate"] for kind, jump in jumps if "rate" in jump}
        self.whens = {kind: jump["when"] for kind, jump in jumps if "when" in jump}
        self.ats = {kind: constants.dates(jump["at"]) for kind, jump in jumps if "at" in jump}
        self.dates = [*contract.dates, *contract.times, *table_points(spec, constants)]
        self.dates += [date for dates in self.ats.values() for date in dates]
        # These conditions end a step early. The key None stands for leaving the domain.
        self.stops: dict[int | None, str] = {}
        if contract.domain and not contract.domain_on_dates_only:
            self.stops[None] = f"not ({contract.domain})"
        self.stops.update(self.whens)

    def run(self, width: float, is_fine: bool, until: float = math.inf) -> Paths:
        """Steps through cells of this width, or through their halves, on the same noise.

        It returns the paths that are still running at the horizon, or at `until`.
        """
        paths = self.start()
        self._jumps_on_date(paths, 0.0)
        self.account.begin(paths)
        self.account.on_date(paths, 0.0)
        cells = grid.cells(self.dates, min(self.horizon, until), width)
        for cell, (start, end) in enumerate(cells):
            paths = _running(paths)
            if not len(paths.ids):
                break
            if cell > MOST_CELLS:
                raise ValueError("Some paths never leave the domain.")
            if is_fine:
                paths.dw = self._increment(paths, 2 * cell, end - start)
                self._advance(paths, (start + end) / 2)
                paths = _running(paths)
                paths.dw = self._increment(paths, 2 * cell + 1, end - start)
            else:
                paths.dw = self._increment(paths, 2 * cell, end - start)
                paths.dw += self._increment(paths, 2 * cell + 1, end - start)
            self._advance(paths, end)
            if grid.is_among(end, [*self.dates, self.horizon]):
                self.account.look(paths)
                self._jumps_on_date(paths, end)
                self.account.on_date(paths, end)
            if self.horizon == math.inf:
                self.account.abandon(paths, paths.interest > NEGLIGIBLE_INTEREST)
        paths = _running(paths)
        self.account.finish(paths)
        return paths

    def start(self) -> Paths:
        """Gives the paths at time 0, before any jump."""
        ids = np.arange(self.count, dtype=np.uint64)
        kinds = len(self.equation.jumps)
        paths = Paths(
            ids=ids,
            x=self.equation.start(self.count, lambda draw: self.noise.uniform(ids, "start", draw)),
            t=np.zeros(self.count),
            is_running=np.ones(self.count, dtype=bool),
            dw=np.zeros((self.equation.noises, self.count)),
            jump_counts=np.zeros((kinds, self.count), dtype=np.uint64),
            clocks=np.zeros((kinds, self.count)),
            interest=np.zeros(self.count),
            earned=np.zeros(self.count),
            records=np.zeros((len(self.account.names), self.count)),
        )
        for kind in self.rates:
            paths.clocks[kind] = -np.log(self._jump_uniform(paths, kind, "clock"))
        return paths

    def _increment(self, paths: Paths, half: int, width: float) -> np.ndarray:
        """Gives the Brownian increment over one half of a cell."""
        return math.sqrt(width / 2) * self.noise.normals(paths.ids, self.equation.noises, half)

    def _advance(self, paths: Paths, end: float) -> None:
        """Brings all paths to the time `end`. Each jump on the way takes a further step."""
        if not len(paths.ids):
            return
        self.steps_taken += 1
        self._step(paths, end, 0)
        behind = np.flatnonzero(paths.is_running & (paths.t < end))
        serial = 0
        while len(behind):
            serial += 1
            part = paths.take(behind)
            self._step(part, end, serial)
            paths.put(behind, part)
            behind = behind[part.is_running & (part.t < end)]

    def _step(self, paths: Paths, end: float, serial: int) -> None:
        """Steps to the first of `end`, a random jump, a threshold and the domain's edge."""
        self.path_steps += len(paths.ids)
        purpose = (self.steps_taken, serial)
        remaining = end - paths.t
        middle = paths.t + remaining / 2
        rates = {
            kind: np.maximum(self.value(text, paths.x, middle), TINY)
            for kind, text in self.rates.items()
        }
        waits = {kind: np.maximum(paths.clocks[kind], 0) / rates[kind] for kind in rates}
        h = np.min([remaining, *waits.values()], axis=0)
        dw = self._part_of_increment(paths, h, remaining, purpose)

        def uniforms(use: str) -> np.ndarray:
            return self.noise.uniform(paths.ids, use, purpose)

        step = Step(self.equation, paths.x, paths.t, h, dw, uniforms)
        shares = {kind: step.first_share(condition) for kind, condition in self.stops.items()}
        if shares:
            first_share = np.min(list(shares.values()), axis=0)
            step.cut(first_share)
        self.account.follow(paths, step)
        paths.x = step.end
        paths.t = np.where(step.h == remaining, end, paths.t + step.h)
        paths.dw = paths.dw - step.dw
        for kind, rate in rates.items():
            paths.clocks[kind] -= rate * step.h

        is_due = ~step.is_whole
        for kind, share in shares.items():
            is_met = is_due & (share == first_share)
            is_due &= ~is_met
            if kind is None:
                self.account.leave(paths, is_met)
            else:
                self._jump(paths, is_met, kind)
        for kind, wait in waits.items():
            self._jump(paths, step.is_whole & (wait == h), kind)

    def _part_of_increment(
        self, paths: Paths, h: np.ndarray, remaining: np.ndarray, purpose: tuple
    ) -> np.ndarray:
        """Draws the Brownian increment over `h`, given the one over the remaining time."""
        dw = paths.dw * (h / remaining)
        short = np.flatnonzero(h < remaining)
        if len(short):
            sd = np.sqrt(h[short] * (1 - h[short] / remaining[short]))
            dw[:, short] += sd * self.noise.normals(paths.ids[short], len(dw), "bridge", purpose)
        return dw

    def _jumps_on_date(self, paths: Paths, date: float) -> None:
        """Takes any `when` that already holds, and then the date's jumps in the order listed."""
        self._settle(paths)
        for kind, dates in self.ats.items():
            if grid.is_among(date, dates):
                self._jump(paths, paths.is_running, kind)

    def _jump(self, paths: Paths, is_chosen: np.ndarray, kind: int, settle: bool = True) -> None:
        """Takes one jump on the chosen paths, and then the jumps that it sets off."""
        chosen = np.flatnonzero(is_chosen & paths.is_running)
        if not len(chosen):
            return
        part = paths.take(chosen)
        jump = self.equation.jumps[kind]
        part.x = self.equation.landing(
            jump, part.x, part.t, lambda draw: self._jump_uniform(part, kind, draw)
        )
        part.jump_counts[kind] += np.uint64(1)
        part.clocks[kind] = -np.log(self._jump_uniform(part, kind, "clock"))
        self.account.look(part)
        if settle:
            self._settle(part)
        paths.put(chosen, part)

    def _settle(self, paths: Paths) -> None:
        """Takes the first `when` that holds, again and again until none does."""
        for _ in range(MOST_JUMPS_AT_ONCE):
            is_quiet = paths.is_running.copy()
            for kind, condition in self.whens.items():
                holds = is_quiet & (self.value(condition, paths.x, paths.t) != 0)
                is_quiet &= ~holds
                self._jump(paths, holds, kind, settle=False)
            if not np.any(paths.is_running & ~is_quiet):
                return
        raise ValueError("A `when` condition still holds after its update.")

    def _jump_uniform(self, paths: Paths, kind: int, use: object) -> np.ndarray:
        """Gives a number that belongs to a path's n-th jump of a kind, whenever that comes."""
        ids = paths.ids + (paths.jump_counts[kind] << np.uint64(32))
        return self.noise.uniform(ids, "jump", kind, use)


def _running(paths: Paths) -> Paths:
    return paths if paths.is_running.all() else paths.take(np.flatnonzero(paths.is_running))
