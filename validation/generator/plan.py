"""Chooses each problem's features, so that every possible pair occurs within one block."""

import functools
import itertools
import random
from collections.abc import Iterable

from validation.generator.features import AXES, can_join, is_possible

BLOCK = 500
# Of so many draws around a missing pair, the one that holds the most missing pairs is kept.
CANDIDATES = 6

# Two features on different axes, each as its axis and its name.
Pair = tuple[tuple[str, str], tuple[str, str]]


def features_of(seed: int, number: int) -> dict[str, str]:
    """Gives the features of a problem. They do not depend on how many problems are asked for."""
    block, place = divmod(number, BLOCK)
    return dict(_block(seed, block)[place])


def possible_pairs() -> set[Pair]:
    """Lists the pairs that no rule forbids."""
    everything = [(axis, name) for axis, names in AXES.items() for name in names]
    pairs = itertools.combinations(everything, 2)
    return {pair for pair in pairs if pair[0][0] != pair[1][0] and is_possible(dict(pair))}


def missing_pairs(problems: Iterable[dict[str, str]]) -> set[Pair]:
    """Lists the possible pairs that none of these choices of features holds."""
    return possible_pairs().difference(*map(_pairs, problems))


@functools.cache
def _block(seed: int, block: int) -> list[dict[str, str]]:
    """Draws problems around pairs that are still missing, and then freely."""
    generator = random.Random(f"{seed} {block}")
    plan = []
    missing = possible_pairs()
    wanted = sorted(missing)
    generator.shuffle(wanted)
    # Pairs from two long axes are the hardest to meet by chance, so they come first.
    wanted.sort(key=lambda pair: -len(AXES[pair[0][0]]) * len(AXES[pair[1][0]]))
    for pair in wanted:
        if pair in missing:
            candidates = [_complete(dict(pair), generator) for _ in range(CANDIDATES)]
            gains = [len(_pairs(candidate) & missing) for candidate in candidates]
            plan.append(candidates[gains.index(max(gains))])
            missing -= _pairs(plan[-1])
    if len(plan) > BLOCK:
        raise ValueError(f"The pairs need {len(plan)} problems, so raise CANDIDATES or BLOCK.")
    while len(plan) < BLOCK:
        plan.append(_complete({}, generator))
    generator.shuffle(plan)
    return plan


def _complete(given: dict[str, str], generator: random.Random) -> dict[str, str]:
    """Draws the other axes by their weights. A choice that leads nowhere is drawn again."""
    for _ in range(1000):
        features = dict(given)
        for axis in generator.sample(list(AXES), len(AXES)):
            if axis in features:
                continue
            names = [name for name in AXES[axis] if can_join(features, axis, name)]
            if not names:
                break
            weights = [AXES[axis][name].weight for name in names]
            features[axis] = generator.choices(names, weights)[0]
        else:
            return {axis: features[axis] for axis in AXES}
    raise ValueError(f"No problem can hold {given}, so a rule should forbid that pair.")


def _pairs(features: dict[str, str]) -> set[Pair]:
    return set(itertools.combinations(((axis, features[axis]) for axis in AXES), 2))
