"""Giles and Haji-Ali, "Multilevel path branching for digital options", arXiv:2209.03017."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Literal, Self

from pydantic import AfterValidator

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.errors import LimitError, SpecError
from mlmc_cli.methods.estimator import Estimator, differentiated
from mlmc_cli.methods.estimators.bridge import Bridge
from mlmc_cli.methods.estimators.plain import Plain
from mlmc_cli.methods.estimators.rates import DIGITAL, SMOOTHED_JUMP, terminal_rates
from mlmc_cli.methods.scheme import Scheme, cutting_objection
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.grid import Fork, terminal_simulation
from mlmc_cli.methods.walks.smoothed import smoothed_simulation, smoothing_objection
from mlmc_cli.methods.walks.watched import watched_simulation
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    NUMERIC,
    Positive,
    Whole,
    read_number,
    within,
    word_or,
)
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Distribution, OfPath, Smoothness, Terminal

_LATE_FORK = 1 / 32
_USUAL_LEVELS = 6  # a suggested eta should last beyond the pilot
_MOST_DOUBLINGS = 400  # of the leaves; far beyond any budget, but their count is still a float


def _positive_or_word(eta: float | str) -> float | str:
    if isinstance(eta, float) and eta <= 0:
        raise SpecError(f"It must be above 0, not {eta:g}.")
    return eta


@register
class Branching(Estimator):
    """Paths fork again and again as the horizon nears, and the leaves are averaged."""

    name = "branching"
    handles = (Terminal, Distribution, OfPath)
    scope = "payoffs that are paid at the horizon alone"
    preference = 20
    eta: Annotated[
        float | Literal["optimal"],
        word_or("optimal", read_number),
        AfterValidator(_positive_or_word),
        NUMERIC,
    ] = 1.0
    """Each fork leaves 2^−eta of the time that the one before left. `optimal` is 2/(p + 1), for
    the power p of the tau sweep."""
    tau0: Annotated[Positive, within(0, 1)] = 0.5
    """The time left at the first fork, as a share of the horizon."""
    branches: Annotated[Whole, within(2, 1024)] = 2
    """The copies that each fork makes."""
    align: Annotated[Literal["round", "exact"], LOOSE_SPELLING] = "round"
    """Move a fork to the nearest coarse time, or let its branches share a part of a step."""

    smooth: bool | None = None
    """Take each leaf's last step in closed form, for a digital on a half-space or a band. By
    default true for a derivative, and false for a value."""

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        if objection := super().objection(problem, scheme):
            return objection
        watching = problem.functional.watching
        if watching and watching.averaged_dates:
            return "An average over dates has steps of its own, which cannot fork."
        if self.smooth and (objection := smoothing_objection(problem, scheme)):
            return f"{objection} Remove smooth."
        if self.align == "exact" and (objection := cutting_objection(scheme, problem.sde)):
            return f"{objection} Write align: round."
        return None

    def drawback(self, setup: Setup) -> str | None:
        if setup.functional.watching:
            return "No theory says that forks pay for a payoff that watches the path."
        return None

    def for_derivative(self, setup: Setup) -> Self:
        if self.smooth is None and not smoothing_objection(setup.problem, setup.scheme):
            return self.model_copy(update={"smooth": True})
        return self

    def for_rare_events(self) -> Self:
        """Only the noise before the first fork can be shifted, so that fork comes late."""
        given = "tau0" in self.model_fields_set
        return self if given else self.model_copy(update={"tau0": _LATE_FORK})

    def keeps_exact(self, setup: Setup) -> bool:
        if setup.functional.watching:
            return _unforked(setup).keeps_exact(setup)
        return not self.smooth or setup.problem.sde.constant

    def smoothness(self, setup: Setup) -> Smoothness:
        return Smoothness.SMOOTH if self.smooth else _unforked(setup).smoothness(setup)

    def _eta(self, setup: Setup) -> float:
        return 2 / (DIGITAL[setup.accuracy].p + 1) if self.eta == "optimal" else self.eta

    def _depth(self, setup: Setup, level: int, eta: float) -> int:
        depth = math.log2(self.tau0 * setup.steps(level)) / eta
        return math.floor(min(max(depth, 0), 1e9) + 1e-9)

    def forks(self, setup: Setup, level: int) -> list[Fork]:
        eta, steps, substeps = self._eta(setup), setup.steps(level), setup.substeps(level)
        depth = self._depth(setup, level, eta)
        if depth * math.log2(self.branches) > _MOST_DOUBLINGS:
            raise LimitError(
                f"On level {level}, one tree would have {self.branches}^{depth} leaves. "
                + self.cheaper(setup, level, 1e6)
            )
        forks = []
        for number in range(depth):
            left = self.tau0 * steps * 2 ** (-eta * number)  # in fine steps
            remaining: int | Fraction
            if self.align == "round":
                remaining = min(max(math.floor(left / substeps + 0.5), 1) * substeps, steps)
            else:
                remaining = round(left) if abs(left - round(left)) < 1e-9 else Fraction(left)
            forks.append(Fork(steps - remaining, self.branches))
        return forks

    def rates(self, setup: Setup) -> Rates:
        return self.pathwise_rates(setup, 0)

    def pathwise_rates(self, setup: Setup, order: int) -> Rates:
        functional = setup.problem.functional
        growth = math.log2(self.branches) / self._eta(setup)  # leaves ~ h^−growth
        gamma, log_work = max(1.0, growth), math.isclose(growth, 1)
        if functional.watching:  # forks can only lower the variance
            rates = _unforked(setup).rates(setup)
            rates = differentiated(rates, order) if order else rates
            return replace(rates, gamma=gamma, kurtosis=None, log_work=log_work)
        if functional.smoothness > min(order, Smoothness.KINKED):
            return Rates(
                1.0, terminal_rates(functional, setup.accuracy).beta, gamma, None, log_work
            )
        beta_d, beta_c, p = DIGITAL[setup.accuracy]
        if self.smooth:
            beta_d, p = SMOOTHED_JUMP[setup.accuracy] - order, p + order
        beta = max(min(beta_d + growth, beta_c - max(0.0, p - growth)), 0.25)
        return Rates(
            1.0 if self.smooth else setup.weak_order,
            beta,
            gamma,
            0.0 if log_work else None,
            log_work,
        )

    def simulation(self, setup: Setup, level: int) -> Simulation:
        if setup.functional.watching:
            bridge = isinstance(_unforked(setup), Bridge)
            return watched_simulation(setup, level, bridge, self.forks(setup, level))
        simulation = smoothed_simulation if self.smooth else terminal_simulation
        return simulation(setup, level, self.forks(setup, level))

    def cheaper(self, setup: Setup, level: int, most_work: float) -> str:
        def fits(eta: float) -> bool:
            depth = self._depth(setup, max(level, _USUAL_LEVELS), eta)
            work_per_leaf = 4 * setup.refinement * max(setup.problem.sde.noise.count, 1)
            return depth * doublings <= math.log2(max(most_work / work_per_leaf, 1))

        doublings = math.log2(self.branches)  # from this eta on, the leaves do not cost most
        candidates = (n / 20 for n in range(1, math.ceil(20 * doublings) + 1))
        nearest = next(filter(fits, candidates), 0.0)
        if nearest <= self._eta(setup):
            return ""
        return (
            f"The tree is too large: the nearest estimator.eta that works is about {nearest:.3g}."
        )


def _unforked(setup: Setup) -> Estimator:
    """The estimator whose sample each leaf of a tree is."""
    return Plain() if Bridge().objection(setup.problem, setup.scheme) else Bridge()
