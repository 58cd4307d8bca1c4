"""All that the driver knows of a problem: a hierarchy of ever finer approximations P_0, P_1, ...

The mean of the finest is the telescoping sum E[P_L] = E[P_0] + Σ E[P_l − P_(l−1)]. Each difference
is called a correction, and is sampled with the same randomness on both of its sides.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.moments import Array, Tally


@dataclass(frozen=True)
class Rates:
    """The powers of the step h with which a level's statistics change.

    The mean correction falls like h^alpha and its variance like h^beta. The work of a sample grows
    like h^−gamma, times |log h| if `log_work` is set, and the kurtosis like h^−kurtosis.
    """

    alpha: float
    beta: float
    gamma: float = 1.0
    kurtosis: float | None = None
    log_work: bool = False

    @property
    def complexity(self) -> tuple[float, int]:
        """The powers (a, b) in the total work ε^−a·|log ε|^b. Giles (2015), Theorem 1."""
        if abs(self.beta - self.gamma) < 1e-9:
            return 2.0, 2 + self.log_work
        if self.beta > self.gamma:
            return 2.0, 0
        return 2 + (self.gamma - self.beta) / self.alpha, int(self.log_work)


class Limits(NamedTuple):
    """The user's bounds on a run: `levels.min`, `levels.max` and `max_work`."""

    min_level: int | None = None
    max_level: int = 20
    max_work: float = 1e13


class Pilot(NamedTuple):
    """How a run begins: `first` samples on level 0, and half as many on each further level."""

    finest: int = 2  # above `base`: two corrections are the fewest that show a rate
    first: int = 1024
    least: int = 32  # on any level of the pilot
    new_level: int = 8  # on a level that is added later: fewer give no variance to speak of
    probe: int = 128  # samples that measure a random cost; with 0, it is learnt as the run goes
    until_varied: int = 0  # level 0 is doubled up to this many, until its variance rests on events


class Ladder(NamedTuple):
    """What is known of the levels before any sample."""

    refinement: int = 2  # the factor by which h falls from one level to the next
    base: int = 0  # the rates hold from this level on, and those before it solve a simpler problem
    exact: bool = False  # whether level `base` has no bias, so that later corrections have mean 0
    last_level: int | None = None  # one that has no bias, and after which there is no other
    sobol: bool = False  # whether the samples come from scrambled Sobol points
    is_opaque: bool = False  # whether only the samples can show how large an outcome may be
    noisy_residual: bool = False  # whether the moments `residual` vary as much as a fine sample
    pilot: Pilot = Pilot()
    limits: Limits = Limits()


class Force(Enum):
    """How much a finding counts."""

    ADVICE = "is followed if the limits allow, and never fails a run"
    PRECAUTION = "rules out what nothing has shown, and so gets a far smaller share of max_work"
    FIRM = "keeps a run from converging until it is met"
    FATAL = "ends a run at once"


class Finding(NamedTuple):
    """Why a run may not yet be called converged, whatever its error bar says.

    A run meets it by reaching `level`, and at least `samples[l]` samples on each level l that is
    listed. If it asks for neither, no work can meet it, and the user is given its `remedy`.
    """

    reason: str  # a clause in lower case
    remedy: str = ""
    level: int = 0
    samples: Sequence[float] = ()
    force: Force = Force.FIRM

    @property
    def asks_for_work(self) -> bool:
        return bool(self.level or len(self.samples))


class Hierarchy(ABC):
    """The levels of one problem. A subclass must give the first four members alone."""

    @property
    @abstractmethod
    def rates(self) -> Rates:
        """The fastest rates that the driver may assume. It follows slower ones that it sees.

        An alpha or a beta that is NaN is fitted to the samples.
        """

    @abstractmethod
    def h(self, level: int) -> float:
        """The level's step, or any other measure of its resolution."""

    @abstractmethod
    def effort(self, level: int) -> float | None:
        """The cost of one sample, or None if only samples can show it."""

    @abstractmethod
    def sample(self, chunk: Chunk, backend: Any) -> Tally:
        """Draws a chunk. `backend` is what the source runs kernels on, if it has one."""

    @property
    def ladder(self) -> Ladder:
        return Ladder()

    def admit(self, level: int, tally: Tally) -> None:
        """Sees each tally before it is pooled, and raises if it does not fit the others."""
        return

    def findings(self, eps: float, tallies: Sequence[Tally]) -> Sequence[Finding]:
        """What stands against a run to `eps`. The pilot asks with an infinite one."""
        return ()

    def unseen_size(self, few_events: bool) -> float | Array:
        """The size of a rare outcome that no sample may have met, for all outputs or for each."""
        return 0.0

    @property
    def restarts(self) -> "Restarts":
        return Restarts()

    @property
    def checks(self) -> "Checks":
        return Checks()

    @property
    def advice(self) -> "Advice":
        return Advice()


class Restarts:
    """The better hierarchies with which a run may start again. By default there are none."""

    def refined(self, level: int) -> Hierarchy | None:
        """The hierarchy that starts from that level's grid."""
        return None

    def uncoupled(self, level: int) -> Hierarchy | None:
        """A hierarchy of that level's fine samples alone, for paths that part as under chaos."""
        return None

    def with_less_residual(self, factor: float, tallies: Sequence[Tally] = ()) -> Hierarchy | None:
        """The hierarchy whose moments `residual` have a mean that is smaller by that factor."""
        return None

    def after_failure(self, error: Exception, first: Hierarchy, in_pilot: bool) -> Hierarchy | None:
        """Another hierarchy to try after a sample has failed. The run began with `first`."""
        return None


class Search(NamedTuple):
    """What a hierarchy is given to look for rare outcomes."""

    pilot: Sequence[Tally]
    eps: float  # 0 if only a relative error or a budget is asked for
    rtol: float
    most_work: float
    backend: Any
    thorough: bool = True  # if not, only a better way to sample is wanted, and no finding


class Checks:
    """What the audit may ask of a hierarchy. By default there is nothing to look at."""

    finer_levels = False  # whether to look beyond the run's levels before it is called converged
    is_a_gap = False  # whether this second opinion samples its difference from the first

    @property
    def may_hide_features(self) -> bool:
        """If not, the look at finer levels need not go deep, and costs in proportion to the run."""
        return True

    def witnesses(self, chunk: Chunk, backend: Any) -> Array | None:
        """Rows of quantities besides the payoff whose law must settle, with a column per sample."""
        return None

    def second_opinion(self, cheap: bool = False) -> Hierarchy | None:
        """A hierarchy whose levels have the same means by another method.

        The `cheap` one differs less from this hierarchy, and serves if the other is too noisy.
        """
        return None

    def overruled(self, opinion: Hierarchy, tallies: Sequence[Tally]) -> Hierarchy:
        """The hierarchy to go on with, once the second opinion has disagreed with these tallies."""
        return opinion

    def for_rare_events(self, search: Search) -> tuple[Hierarchy | None, float]:
        """A hierarchy that samples rare outcomes better, if any, and the work of looking for it."""
        return None, 0.0


class Advice(NamedTuple):
    """Sentences for the driver's errors, in the terms of the user's own problem."""

    # The likely cause of a sample that is not finite, with its remedy.
    on_failure: Callable[[], str] = str
    on_pilot: str = "Make level 0 coarser."
    # From a level and a cost, to how one sample could be brought down to that cost.
    on_cost: Callable[[int, float], str] = lambda level, most_effort: ""
