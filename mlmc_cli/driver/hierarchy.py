"""All that the driver knows of a problem: a hierarchy of ever finer approximations P_0, P_1, ...

The mean of the finest is the telescoping sum E[P_L] = E[P_0] + Σ E[P_l − P_(l−1)]. Each difference
is called a correction, and is sampled with the same randomness on both of its sides.
"""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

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

    first: int = 1024
    least: int = 32  # on any level of the pilot
    new_level: int = 8  # on a level that is added later: fewer give no variance to speak of
    probe: int = 128  # samples that measure a random cost; with 0, it is learnt as the run goes
    until_varied: int = 0  # level 0 gets up to this many, until they have shown their spread


class Requirement(NamedTuple):
    """What a run must have seen before it may be called converged.

    It must reach `level`, and have at least `samples[l]` samples on each level l that is listed.
    `reason` is a clause in lower case, which the user sees if the limits forbid the requirement.
    A `precaution` rules out what nothing has shown, and gets a far smaller share of `max_work`.
    """

    reason: str
    level: int = 0
    samples: Sequence[float] = ()
    precaution: bool = False


class Chunk(NamedTuple):
    """The samples of one level from number `start` up to `end`.

    Chunks with different purposes are independent of each other.
    """

    purpose: str
    level: int
    start: int
    end: int

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.end - self.start

    def seed(self, seed: int) -> np.random.SeedSequence:
        """The chunk's own random stream, which does not depend on who runs it or when."""
        digest = hashlib.sha256(f"{seed}|{self.purpose}|{self.level}|{self.start}".encode())
        return np.random.SeedSequence(np.frombuffer(digest.digest(), dtype="<u4").tolist())


class Search(NamedTuple):
    """What a hierarchy is given to look for rare outcomes."""

    pilot: Sequence[Tally]
    eps: float  # 0 if only a relative error or a budget is asked for
    rtol: float
    most_work: float
    backend: Any
    thorough: bool = True  # if not, only a better way to sample is wanted, and no requirement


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
    def refinement(self) -> int:
        """The factor by which h falls from one level to the next."""
        return 2

    @property
    def limits(self) -> Limits:
        return Limits()

    @property
    def base(self) -> int:
        """The level from which the rates hold. Levels before it solve a simpler problem."""
        return 0

    @property
    def exact(self) -> bool:
        """Whether level `base` has no bias, so that all later corrections have the mean 0."""
        return False

    @property
    def sobol(self) -> bool:
        """Whether the samples come from scrambled Sobol points."""
        return False

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the mean can have."""
        return -math.inf, math.inf

    @property
    def pilot_level(self) -> int:
        """The finest level of the pilot. Two corrections are the fewest that show a rate."""
        return self.base if self.exact else self.base + 2

    @property
    def pilot(self) -> Pilot:
        return Pilot()

    @property
    def last_level(self) -> int | None:
        """A level that has no bias, and after which there is no other."""
        return None

    def fault(self, tallies: Sequence[Tally]) -> str:
        """A clause on what is wrong with the levels themselves. It ends the run at once."""
        return ""

    def requirements(self, eps: float) -> Sequence[Requirement]:
        """What a run to the tolerance `eps` must see. The pilot asks with an infinite one."""
        return ()

    def undersampled_level(self, tallies: Sequence[Tally]) -> int | None:
        """A level whose variance rests on too few of its samples to be trusted."""
        return None

    @property
    def is_opaque(self) -> bool:
        """Whether only the samples can show how large an outcome may be."""
        return False

    def unseen_size(self, few_events: bool) -> float | Array:
        """The size of a rare outcome that no sample may have met, for all outputs or for each."""
        return 0.0

    def refined(self, level: int) -> Self | None:
        """The hierarchy that starts from that level's grid, if its start may be moved."""
        return None

    def after_failure(self, error: Exception, first: Self, in_pilot: bool) -> Self | None:
        """Another hierarchy to try after a sample has failed. The run began with `first`."""
        return None

    def with_less_residual(self, factor: float, tallies: Sequence[Tally] = ()) -> Self | None:
        """The hierarchy whose moments `residual` have a mean that is smaller by that factor."""
        return None

    def uncoupled(self, level: int) -> Self | None:
        """A hierarchy of that level's fine samples alone. Its corrections measure the bias."""
        return None

    @property
    def noisy_residual(self) -> bool:
        """Whether the residual varies so much that measuring it needs samples of its own."""
        return False

    # What an audit may ask. By default there is nothing to look at.

    @property
    def audits_levels(self) -> bool:
        """Whether finer levels than the run's should be looked at before it is called converged."""
        return False

    def witnesses(self, chunk: Chunk, backend: Any) -> Array | None:
        """Rows of quantities besides the payoff whose law must settle, with a column per sample."""
        return None

    @property
    def has_second_opinion(self) -> bool:
        return False

    def second_opinion(self, cheap: bool = False) -> Self | None:
        """A hierarchy whose levels have the same means by another method.

        The `cheap` one differs less from this hierarchy, and serves if the other is too noisy.
        """
        return None

    @property
    def is_a_gap(self) -> bool:
        """Whether this second opinion samples its own difference from the first, path by path."""
        return False

    def overruled(self, opinion: Self, tallies: Sequence[Tally]) -> Self:
        """The hierarchy to go on with, once the second opinion has disagreed."""
        return opinion

    def for_rare_events(self, search: Search) -> tuple[Self | None, float]:
        """A hierarchy that samples rare outcomes better, if any, and the work of looking for it."""
        return None, 0.0

    def objection(self, tallies: Sequence[Tally]) -> str:
        """Why these samples cannot be trusted whatever their error bar, as a clause."""
        return ""

    def advice(self, level: int, most_effort: float) -> str:
        """A sentence on how to bring the cost of one sample down to `most_effort`, if any."""
        return ""

    @property
    def pilot_advice(self) -> str:
        """A sentence on how to make the pilot cheaper."""
        return "Lower levels.min." if self.limits.min_level else "Make level 0 coarser."

    def explain_failure(self) -> str:
        """The likely cause of a sample that is not finite, with its remedy."""
        return ""
