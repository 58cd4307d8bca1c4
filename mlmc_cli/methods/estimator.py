"""What every estimator declares: its levels, its samples, and what `auto` should know."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.registry import Entry, Registry
from mlmc_cli.problems.shapes import Functional, Smoothness

BY_NAME_ONLY = 100  # the preference of an estimator that `auto` should not pick


class EstimatorChoice(Entry):
    """What `auto` asks of an estimator. These decide the work, and never the limit."""

    preference: ClassVar[int] = BY_NAME_ONLY  # among equal rates, `auto` takes the lowest
    shortcut: ClassVar[bool] = False  # `auto` takes it only where the answer alone is wanted
    fewest_steps: ClassVar[int] = 2  # on level 0, where the spec gives no h0
    slowness: ClassVar[float] = 1  # the time of one of its random numbers, against a kernel's

    def drawback(self, setup: Setup) -> str | None:
        """Why `auto` should not take the estimator, although it is sound. A plugin's shortcut may
        give a plain `suits(setup)` instead."""
        suits = getattr(self, "suits", None)
        return (
            "It is taken by name only." if self.shortcut and not (suits and suits(setup)) else None
        )

    def refinement(self, problem: Problem) -> int:
        """The fine steps in a coarse step, where the spec does not say."""
        return 4 if problem.functional.stopping else 2

    def first_steps(self, problem: Problem, usual: int) -> int:
        """The steps on level 0, given those that suit the problem."""
        return max(usual, self.fewest_steps)

    def endless_step(self, usual: float, reaction_rate: float) -> float:
        """The step on level 0 under `horizon: inf`."""
        return usual

    def cheaper(self, setup: Setup, level: int, most_work: float) -> str:
        """A change to the estimator's entries that brings one sample within `most_work`."""
        return ""


class SampleTraits(Entry):
    """What the transforms ask of an estimator's samples."""

    pays_outcomes: ClassVar[bool] = False  # a sample is what one path pays, and no mean of that

    def has_fixed_plan(self, setup: Setup) -> bool:
        """Whether all samples draw equally many numbers, as Sobol points need."""
        return not setup.functional.stopping

    def smoothness(self, setup: Setup) -> Smoothness:
        """How smooth a sample is as a function of its path. This picks a derivative's method."""
        return Smoothness.JUMPS

    def for_derivative(self, setup: Setup) -> Self:
        """The estimator with the defaults that suit a derivative."""
        return self

    def for_rare_events(self) -> Self:
        """The estimator with the defaults that suit a shift of the noise."""
        return self


class Estimator(EstimatorChoice, SampleTraits):
    """The `estimator` section of a spec. A subclass gives `rates` and `simulation`."""

    registry: ClassVar[Registry["Estimator"]] = Registry("estimator")
    handles: ClassVar[tuple[type[Functional], ...]]
    scope: ClassVar[str]  # `handles`, in the spec's words
    takes_jumps: ClassVar[bool] = False
    runs_in_kernels: ClassVar[bool] = True  # false if it reads the problem's numbers as it samples

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # What was proved of a parent's samples does not hold for changed ones.
        if "simulation" in vars(cls) and "keeps_exact" not in vars(cls):
            cls.keeps_exact = Estimator.keeps_exact  # type: ignore[method-assign]

    @abstractmethod
    def simulation(self, setup: Setup, level: int) -> Simulation: ...

    @abstractmethod
    def rates(self, setup: Setup) -> Rates: ...

    def pathwise_rates(self, setup: Setup, order: int) -> Rates:
        """The rates of a sample's derivative."""
        is_smooth = setup.functional.smoothness is Smoothness.SMOOTH
        rates = self.rates(setup)
        return (
            rates
            if setup.functional.final_state_only and is_smooth
            else differentiated(rates, order)
        )

    def keeps_exact(self, setup: Setup) -> bool:
        """Whether exact steps leave no bias. No finer level then checks the value."""
        return False

    def serves(self, problem: Problem) -> bool:
        return isinstance(problem.functional, self.handles)

    def objection(self, problem: Problem, scheme: Scheme) -> str | None:
        """Why the estimator is not sound here."""
        if problem.sde.jumps:
            return f"The {self.name} estimator knows no jumps."
        if not self.serves(problem):
            return f"The {self.name} estimator is only for {self.scope}."
        if not scheme.has_brownian_path:
            return f"The {self.name} estimator needs a Brownian path, which {scheme.name} lacks."
        return None


def differentiated(rates: Rates, order: int) -> Rates:
    """Each derivative of a kink or a smoothed jump costs a power of h."""
    beta = max(rates.beta - order, min(rates.beta, 1) / 2)
    return replace(rates, alpha=min(rates.alpha, 1), beta=beta, kurtosis=None)
