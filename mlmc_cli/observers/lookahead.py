"""E[E[ΔP | the path up to T − τ]²] for every τ at once, from one binary tree.

Two leaves that part at T − τ are independent given the past, so the product of their corrections
estimates the square without bias. Each leaf is paired with all earlier leaves: `earlier[k]` holds
the sum over the subtree to its left at the fork of depth k, which is 0 in a first copy.

Where the result is far below E[ΔP²], the noise comes from the last step. Repeating that step K
times on each leaf then divides the error by K, where K times the trees would divide it by √K.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import sympy

from mlmc_cli.engine.kernel import Plan, Stage
from mlmc_cli.engine.symbolic import ZERO
from mlmc_cli.observers.terminal import leaves_of
from mlmc_cli.paths.planned import FINE, Planned
from mlmc_cli.paths.setup import Setup


def lookahead_steps(setup: Setup, level: int) -> list[int]:
    """T/2, T/4, ... as whole numbers of coarse steps, down to one."""
    steps = setup.steps(level) // setup.substeps(level)
    halved = (round(steps / 2**k) for k in range(1, steps.bit_length() + 1))
    return sorted({count for count in halved if count >= 1}, reverse=True)


def lookahead_simulation(setup: Setup, level: int, endings: int) -> Planned:
    leaves = leaves_of(setup, setup.substeps(level))
    paths, (total,) = leaves.paths, leaves.totals
    remaining = lookahead_steps(setup, level)
    depth = len(remaining)
    earlier = sympy.symbols(f"earlier:{depth}", seq=True)
    products = sympy.symbols(f"product:{depth}", seq=True)
    at_fork = sympy.Symbol("at_fork")

    start, before_fork, after_fork, leaf = (
        paths.start(),
        Stage("mark"),
        Stage("fork"),
        Stage("pairs"),
    )
    start.update([total, *earlier, *products], [ZERO] * (2 * depth + 1))
    before_fork.update([at_fork], [total])
    after_fork.update(earlier, [*earlier[1:], total - at_fork])
    (value,) = leaves.corrections(leaf)
    leaf.update([total], [total + value])
    leaf.update(
        products, (so_far + value * left for so_far, left in zip(products, earlier, strict=True))
    )

    end = paths.coarse_steps(level)
    positions = [(end - count) * paths.substeps for count in [end, *remaining, 0]]
    legs = [paths.leg(start, level), *leaves.tree.between(level, *positions[:2])]
    for here, following in pairwise(positions[1:]):
        legs += [paths.leg(before_fork, level), replace(paths.leg(after_fork, level), copies=2)]
        legs += leaves.tree.between(level, here, following)
    legs[-1] = replace(legs[-1], copies=endings)
    legs.append(paths.leg(leaf, level, end))

    pairs = endings**2 * 2.0 ** (2 * depth - np.arange(depth) - 2)
    plan = Plan(legs, [*products, FINE], totals=[total, *products])
    return Planned(setup, level, plan, corrections=depth, weight=setup.problem.discount / pairs)
