"""What the generators share."""

from typing import Any, NamedTuple

import numpy as np

from validation.problems.papers import Spec

Rng = np.random.Generator


class Drawn(NamedTuple):
    kind: str
    spec: Spec  # with its eps
    right: float


def decades(rng: Rng, low: float, high: float) -> float:
    """A number with three digits, whose logarithm is uniform."""
    return float(f"{low * (high / low) ** rng.random():.3g}")


def unit(rng: Rng) -> float:
    """Mostly 1, and otherwise a scale such as SI units give."""
    return 1.0 if rng.random() < 0.5 else decades(rng, 1e-9, 1e9)


def one_of(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def posed(kind: str, right: float, eps: float, **spec: Any) -> Drawn:
    return Drawn(kind, spec | {"estimate": {"eps": float(f"{eps:.2g}")}}, float(right))
