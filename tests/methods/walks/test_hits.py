"""A threshold within one step, against the law of a Brownian motion's first passage."""

import numpy as np
import pytest

from tests.support import assert_agree, levels
from validation.problems.base import custom, mean_of, pays
from validation.problems.together.parts import HIT, flagged, hit_density, quad, walk, when

TIMED = flagged(when("y >= 1.1 and hit < 1", hit=1, m="t"), m=0)


def rows_of(sde, payoff, samples=2e5, **more):
    spec = {"sde": sde, "payoff": payoff, "horizon": 1.3, "levels": {"h0": 1.3}}
    return levels(spec, 3, samples, **more)["convergence"]


@pytest.mark.parametrize(
    ("value", "right"),
    [
        ("hit", HIT),
        ("m^2", quad(lambda s: s**2 * hit_density(0.9, 0.2, 0.8, s), 0, 1.3)),
        ("y^2", 0.46**2 + 0.64 * 1.3),
    ],
    ids=["the chance", "the time", "the noise after it"],
)
def test_one_step_has_the_true_law(value, right, backend):
    row = rows_of(TIMED, mean_of(value), backend=backend, samples=1e5).iloc[0]
    assert_agree(row["mean"], row.mean_se, right, 0)


def test_fine_and_coarse_paths_agree_on_every_hit():
    assert rows_of(TIMED, mean_of("hit")).variance[1:].max() == 0


@pytest.mark.parametrize(
    ("sde", "payoff"),
    [
        (walk(0.2, 0.2, 0.8, when("y >= 0.7", y="uniform(0, 0.4)", n="n + 1"), n=0), mean_of("n")),
        (walk(0.2, 0, 0.8, when("abs(y) >= 0.6", y=0, n="n + 1"), n=0), mean_of("n")),
        (walk(0.2, 0.2, 0.8, when("y >= 1.1", y=0)), pays("path", value="highest(y)")),
        (
            custom({"y": 1}, {"y": "-y"}, {"y": "0.5*y"}, jumps=[when("y^2 <= 0.3", y="2*y")]),
            mean_of("y"),
        ),
    ],
    ids=["a random reset", "two faces", "an extreme", "a curved face"],
)
def test_the_coarse_path_is_the_fine_one_of_the_level_below(sde, payoff):
    rows = rows_of(sde, payoff)
    errors = np.sqrt(rows.fine_variance / rows.samples)
    for n in range(1, 4):
        coarse = rows.fine_mean[n] - rows["mean"][n]
        assert_agree(coarse, errors[n] + rows.mean_se[n], rows.fine_mean[n - 1], errors[n - 1])
