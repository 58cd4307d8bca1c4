"""One level of a model with jumps: the stretches between its dates, and what the paths are paid."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mlmc_cli.driver.moments import Array, Cost
from mlmc_cli.engine.functions import less_equal
from mlmc_cli.engine.kernel import Backend, Leg, Plan
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.errors import JumpError, JumpRateError, LimitError, MlmcError
from mlmc_cli.observers.event_stages import (
    END,
    PILING_UP,
    RUNNING,
    START,
    STEPS,
    STILL_TRUE,
)
from mlmc_cli.observers.event_step import EventStep, event_step
from mlmc_cli.observers.stopped_sampler import never_left
from mlmc_cli.paths.looping import Ends, Looped, run_programs
from mlmc_cli.paths.setup import Setup
from mlmc_cli.paths.simulation import Stretch
from mlmc_cli.paths.stepper import STEP
from mlmc_cli.paths.tallying import Samples

_MOST_STEPS = 1 << 22  # on level 0 with no horizon, after which a path is given up
_MOST_DRAWN = 200_000


@dataclass(frozen=True)
class EventSimulation(Looped):
    """One level's coupled paths with jumps, run from each date to the next."""

    setup: Setup
    level: int

    @property
    def _stages(self) -> EventStep:
        return event_step(self.setup, self.setup.substeps(self.level))

    def _stretches(self) -> Iterator[tuple[float, float, int]]:
        """Each one's start, end and number of fine steps."""
        setup, scale = self.setup, self.setup.refinement**self.level
        if setup.problem.horizon < math.inf:
            yield from ((start, end, steps * scale) for start, end, steps in setup.spans)
            return
        knots = sorted({0.0, *setup.dates})
        yield from ((a, b, math.ceil((b - a) / setup.h0) * scale) for a, b in pairwise(knots))
        yield knots[-1], knots[-1] + _MOST_STEPS * setup.h0, _MOST_STEPS * scale

    @cached_property
    def program(self) -> Sequence[Plan]:
        stages, functional, rows = self._stages, self.setup.functional, self._stages.rows
        jumps = [Counter(jump.times) for jump in self.setup.problem.sde.jumps]
        dates = Counter(
            functional.watching.dates if functional.watching and not functional.times else ()
        )
        paid = list(stages.payment.updates)

        def cascade(watched: bool) -> list[Plan]:
            """Further passes over the conditions, for as long as one of them holds."""
            if not stages.cascades:
                return []
            return [Plan([Leg(stages.instant(None, watched))], rows, rows, running=RUNNING)]

        def at(time: float, last: bool = False) -> list[Plan]:
            """The jumps come first, because a payoff sees the state after them."""
            plans: list[Plan] = []
            legs: list[Leg] = []
            for number, times in enumerate(jumps):
                for _ in range(times[time]):
                    legs.append(Leg(stages.instant(number, watched=time > 0)))
                    if stages.cascades:
                        plans += [Plan(legs, rows, rows), *cascade(watched=time > 0)]
                        legs = []
            if time == 0 and not self.setup.problem.sde.begins_at_start:
                legs.append(Leg(stages.beginning))
            arguments = {END: time, START: time}
            legs += [Leg(stages.date, arguments, dates[time])] if dates[time] else []
            pays = time in functional.times if functional.times else last
            legs += [Leg(stages.payment, arguments)] if pays else []
            legs.append(Leg(stages.opening, arguments))
            return [*plans, Plan(legs, [*rows, *(paid if pays else ())], rows)]

        program = [Plan([stages.paths.leg(stages.start, self.level)], rows)]
        program += [] if self.setup.problem.sde.begins_at_start else cascade(watched=False)
        program += at(0.0)
        stretches = list(self._stretches())
        for start, end, steps in stretches:
            if not functional.times or start < max(functional.times):
                arguments = {START: start, END: end, STEPS: steps, STEP: (end - start) / steps}
                program.append(Plan([Leg(stages.step, arguments)], rows, rows, running=RUNNING))
                program += at(end, last=end == stretches[-1][1])
        return program

    def paid(self, variables: Array, kept: Ends) -> Samples:
        problem, functional, count = self.setup.problem, self.setup.functional, variables.shape[1]
        if fault := int(np.nan_to_num(variables[1]).max()):
            raise self._error(fault)
        if problem.horizon == math.inf and variables[-1].max() > 0:
            raise never_left(_MOST_STEPS * self.setup.h0, _MOST_STEPS)
        places = {time: n for n, time in enumerate(sorted(set(functional.times)))}
        by_time = np.stack([kept[places[time]] for time in functional.times] or kept, axis=1)
        values = by_time.reshape(len(self._stages.walkers), -1, count)
        if functional.thresholds and not functional.stopping:
            values = less_equal(values, np.array(functional.thresholds)[:, None])
        fine = values[0] * problem.discount
        rows = {
            "correction": fine - values[1] * problem.discount if self.level else fine,
            "fine": fine,
        }
        if functional.stopping:
            rows = {name: each[:-1] for name, each in rows.items()} | {
                "capped": rows["correction"][-1:]
            }
        steps = float(variables[0].sum())
        work = steps * len(self._stages.step.draws) + count * self._fixed_work
        return rows, Cost(work, steps, work, steps)

    @cached_property
    def _fixed_work(self) -> int:
        return sum(plan.cost()[0] for plan in self.program if not plan.running)

    def _error(self, fault: int) -> MlmcError:
        key = self.setup.problem.sde.jumps[fault % 1000].key
        if fault >= PILING_UP:
            return LimitError(
                "The jumps pile up: a path has so many that it would not end. A rate that grows "
                "with the state may explode. Lower the rates, or shorten the horizon."
            )
        if fault >= STILL_TRUE:
            return JumpError(
                "The condition still holds after its update, or other jumps keep making it hold, "
                "so the jump would repeat for ever. Let the update make it false. For a fixed "
                "time, write at: [0.5].",
                key,
            )
        return JumpRateError(
            f"{key} is negative or undefined on some paths. If it should be 0 there, write "
            "max(..., 0). If an update takes the state out of its range, mend that: an update is "
            "the new value, as in n: n - 1."
        )

    @property
    def width(self) -> int:
        return max(len(self._stages.rows) // 8, len(self.setup.problem.functional.output_names), 2)

    def witnesses(self, backend: Backend, seen: Sequence[int]) -> Callable[[Any, int], Array]:
        run, stages = run_programs([self.program], backend), self._stages
        fine = stages.walkers[0]
        rows = [
            stages.rows.index(x)
            for x in (
                [fine.last] if self.setup.functional.stopping else [fine.state[n] for n in seen]
            )
        ]
        return lambda stream, count: run(stream, count)[0][0][rows]

    def draw(self, stream: np.random.Generator) -> list[Stretch]:
        stages, variables = self._stages, None
        stretches = [
            Stretch(name, 0, None, []) for name in ("fine", "coarse")[: len(stages.walkers)]
        ]
        places = [[stages.rows.index(x) for x in (w.last, *w.state)] for w in stages.walkers]
        for plan in self.program:
            route = NumpyRoute(Plan(plan.legs, stages.rows, plan.inputs))
            while len(stretches[0].points) < _MOST_DRAWN:
                variables = route.run(stream, 1, variables)
                for stretch, rows in zip(stretches, places, strict=True):
                    time, *state = variables[rows, 0].tolist()
                    if stretch.points[-1:] != [(time, state)]:
                        stretch.points.append((time, state))
                if not plan.running or not variables[-1, 0] > 0:
                    break
        return stretches
