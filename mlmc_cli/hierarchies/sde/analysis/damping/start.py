"""What happens while the fast modes first settle, without noise."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from mlmc_cli.engine.functions import Array
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.hierarchies.sde.analysis.damping.modes import Modes
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.schemes.implicit import Implicit
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.stepper import STEP, stepper_of

_PER_OCTAVE = 12  # steps, as they grow from far below the fastest decay
_RANDOM_STARTS = 256


class Settling:
    """Sets a scheme's first `count` steps against paths whose steps follow every decay."""

    def __init__(self, modes: Modes, scheme: Scheme, count: int, longest: float) -> None:
        self._modes, self._scheme, self._count = modes, scheme, count
        last = count * longest
        steps = math.ceil(_PER_OCTAVE * math.log2(max(100 * last * modes.fastest, 2)))
        self._times = np.append(0, last * 2.0 ** (np.arange(-steps, 1) / _PER_OCTAVE))

    def _walked(self, scheme: Scheme, steps: Iterable[float]) -> Array:
        """The states from the start on, by component, path and step."""
        problem = self._modes.survey.problem
        sde = replace(problem.sde, diffusion=[{}] * len(problem.sde.state))
        paths = stepper_of(Setup(replace(problem, sde=sde), scheme, 1, 2), 1)
        start, stage, time = paths.start(), Stage("step"), 0.0
        paths.advance(stage)
        legs = [Leg(start, dict(zip(paths.origin, sde.start.values(), strict=True)))]
        for step in steps:
            legs.append(Leg(stage, {STEP: step}, 1, time, step))
            time += step
        count = _RANDOM_STARTS if sde.random_start else 1
        trace = NumpyRoute(Plan(legs, paths.fine[0])).trace(np.random.default_rng(0), count)
        return np.stack([states for _, _, states in trace], axis=-1)

    @cached_property
    def states(self) -> Array:
        """Of the paths that follow every decay."""
        return self._walked(Implicit(), np.diff(self._times))

    def missed(self, step: float, monitored: Iterable[Expr]) -> tuple[Array, list[float]]:
        """How far each component is off after the first steps, and by what share of its range they
        miss the extremes of each monitored quantity."""
        modes, end = self._modes, self._count * step
        rough, times = self._walked(self._scheme, [step] * self._count), self._times
        last = int(np.abs(times - end).argmin())  # the steps halve, so they end on one of the times
        shares = []
        for each in monitored:
            right = modes.values(each, self.states, times)[:, : last + 1]
            seen = modes.values(each, rough, np.linspace(0, end, self._count + 1))
            gaps = [np.abs(pick(right, axis=1) - pick(seen, axis=1)) for pick in (np.max, np.min)]
            size = np.ptp(np.append(right, modes.survey.seen(each))) or 1
            shares.append(float(np.max(gaps, axis=0).mean() / size))
        return np.abs(rough[..., -1] - self.states[..., last]).mean(axis=1), shares
