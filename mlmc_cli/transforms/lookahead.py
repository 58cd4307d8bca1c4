"""E[E[ΔP | the path up to T − τ]²] for every τ at once, from one binary tree.

Two leaves that part at T − τ are independent given the past, so the product of their corrections
estimates the square without bias. Each leaf is paired with all earlier leaves: `earlier[k]` holds
the sum over the subtree to its left at the fork of depth k, which is 0 in a first copy.

Where the result is far below E[ΔP²], the noise comes from the last step. Repeating that step K
times on each leaf then divides the error by K, where K times the trees would divide it by √K.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import sympy

from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import ZERO, parameter
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.base import numbered
from mlmc_cli.methods.walks.grid import GridSimulation, GridWalk
from mlmc_cli.transforms.base import Simulate, Transform


def lookahead_steps(setup: Setup, level: int) -> list[int]:
    """T/2, T/4, ... as whole numbers of coarse steps, down to one."""
    steps = setup.steps(level) // setup.substeps(level)
    halved = (round(steps / 2**k) for k in range(1, steps.bit_length() + 1))
    return sorted({count for count in halved if count >= 1}, reverse=True)


@dataclass(frozen=True)
class Lookahead(Transform):
    """Puts such trees in the place of an estimator's levels. K is `endings`."""

    place = 50
    key = "tau_sweep"
    endings: int

    def simulation(self, inner: Simulate, setup: Setup, level: int) -> Simulation:
        return _Pairs(GridWalk.of(setup, setup.substeps(level)), level, endings=self.endings)


@dataclass(frozen=True)
class _Pairs(GridSimulation):
    endings: int = 1

    @cached_property
    def fixed_plan(self) -> Plan:
        walk = self.walk
        remaining = lookahead_steps(walk.setup, self.level)
        depth = len(remaining)
        earlier, products = numbered("earlier", depth), numbered("product", depth)
        total, at_fork, paid = sympy.symbols("total at_fork paid")

        start = walk.start()
        start.update([total, *earlier, *products], [ZERO] * (2 * depth + 1))
        before_fork, after_fork, leaf = Stage("mark"), Stage("fork"), Stage("pairs")
        before_fork.update([at_fork], [total])
        after_fork.update(earlier, [*earlier[1:], total - at_fork])
        (value,), own = walk.results(leaf, walk.horizon)
        leaf.update([total, paid], [total + value, *own])
        for k, (product, left) in enumerate(zip(products, earlier, strict=True)):
            pairs = self.endings**2 * 2.0 ** (2 * depth - k - 2)
            leaf.update([product], [product + parameter(f"per_pair{k}", 1 / pairs) * value * left])

        spans = walk.spans(self.level)
        positions = [spans[-1].last - count * walk.substeps for count in [*remaining, 0]]
        legs = [walk.start_leg(start), *walk.between(spans, 0, positions[0])]
        for here, following in pairwise(positions):
            legs += [Leg(before_fork), Leg(after_fork, copies=2)]
            legs += walk.between(spans, here, following)
        legs[-1] = replace(legs[-1], copies=self.endings)
        return Plan([*legs, Leg(leaf)], [*products, paid], totals=[total, *products])
