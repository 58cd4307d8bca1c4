"""Under every scheme and estimator, a coarse path has the mean of the fine one a level below."""

from contextlib import suppress
from itertools import pairwise

import pytest

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.driver.telescoping import mismatch
from mlmc_cli.engine.numpy_backend import NumpyBackend
from mlmc_cli.errors import SpecError
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Scheme
from mlmc_cli.methods.schemes.euler import Euler
from tests.methods.parts import case_of
from validation.problems.base import custom, mean_of, pays, scalar
from validation.problems.together.parts import at_rate, when

# Steps are long and the equations nonlinear, so that a coupling which is wrong shows.
CURVED = scalar(0.9, "1 - 2*y*abs(y)", "0.7*cos(y)")
CROSSED = custom({"y": 0.9, "z": 0}, {"y": "-y"}, {"y": [0.8, 0], "z": [0, "y"]})
HESTON = {"model": "heston", "s0": 1, "v0": 0.2, "kappa": 2, "theta": 0.1, "xi": 0.6, "rho": -0.6}
DECAY = {"model": "custom", "state": {"y": 30}, "jumps": [at_rate("y^2/20", y="y - 1")]}
PROBLEMS = {
    "a digital": (CURVED, pays("digital", set="y > 0.7")),
    "noise that does not commute": (CROSSED, mean_of("z^2")),
    "a stochastic variance": (HESTON, pays("vanilla", strike=1)),
    "an extreme": (CURVED, pays("path", value="highest(y) + integral(y^2)")),
    "an exit": (CURVED, pays("feynman_kac", domain="0.2 < y < 1.3", source="y", boundary="t")),
    "jumps": (CURVED | {"jumps": [at_rate("y^2", y="y/2"), when("y >= 1.2", y=0)]}, mean_of("y")),
    "curves": (scalar(0.9, "sin(5*t) - (1 + t)*y", "0.3 + t"), mean_of("y^2")),
    "reactions": (DECAY, mean_of("y^2")),
}
SAMPLES = 40_000


def sound_cases(scheme, estimator):
    for name, (sde, payoff) in PROBLEMS.items():
        with suppress(SpecError):
            case = case_of(
                sde, payoff, horizon=0.7, levels={"h0": 0.35}, scheme=scheme, estimator=estimator
            )
            if (case.method.setup.scheme.name, case.method.estimator.name) == (scheme, estimator):
                yield name, case


def worst_consistency(case):
    tallies = [case.sample(Chunk("test", level, 0, SAMPLES), NumpyBackend()) for level in range(3)]
    return max(mismatch(tally, below).consistency.max() for below, tally in pairwise(tallies))


def built_in(kind):
    return [name for name, entry in kind.registry.entries.items() if entry.built_in()]


@pytest.mark.parametrize("estimator", built_in(Estimator))
@pytest.mark.parametrize("scheme", built_in(Scheme))
def test_the_levels_telescope(scheme, estimator):
    for name, case in sound_cases(scheme, estimator):
        assert worst_consistency(case) < 1, name


def test_every_scheme_and_every_estimator_is_tried():
    schemes, estimators = built_in(Scheme), built_in(Estimator)
    assert all(any(next(sound_cases(s, e), None) for e in estimators) for s in schemes)
    assert all(any(next(sound_cases(s, e), None) for s in schemes) for e in estimators)


def test_a_wrong_coupling_would_show(monkeypatch, fresh_plans):
    def too_little_noise(self, stage, steps):
        return [0.9 * sum(parts) for parts in zip(*steps, strict=True)]

    monkeypatch.setattr(Euler, "coarsened", too_little_noise)
    assert worst_consistency(dict(sound_cases("euler", "plain"))["noise that does not commute"]) > 1
