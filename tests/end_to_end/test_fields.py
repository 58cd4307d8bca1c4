"""A quick selection of the problems that `make calibration` runs over many seeds."""

import numpy as np
import pytest

import mlmc_cli
from tests.support import mostly_slow
from validation.problems import PROBLEMS

SELECTION = {
    "birth and death": 4,
    "double knock out": 3,
    "double well": 3,
    "epidemic": 3,
    "escape from a well": 3,
    "fast forcing": 1,
    "late volatility": 2,
    "one touch": 3,
    "one touch by time": 3,
    "oscillator": 2,
    "predator and prey": 8,
    "two volatilities": 4,
    "bessel": 2,
    "quiet decay": 3,
    "quiet growth": 1,
    "quiet gap": 1,
    "quiet passage": 1,
    "drift into a wall": 3,
    "narrow kernel": 3,
    "mass near zero": 1,
    "radius of a disc": 2,
    "weak push from zero": 2,
    "drug bolus": 1,
    "current pulse": 3,
    "tightening trap": 1,
    "branching process": 3,
    "deadline": 3,
    "no touch": 3,
    "choice probability": 3,
    "survival by the clock": 3,
    "half heated disc": 2,
    "two scales": 2,
    "barrier that steps down": 2,
    "perpetual put": 4,
}


SELECTION |= dict.fromkeys(
    [
        n
        for n, each in PROBLEMS.items()
        if each.group in ("specs/speed", "specs/contracts", "specs/derivatives")
    ],
    3,
)
SELECTION |= dict.fromkeys(
    [
        "cliquet",
        "cir bond",
        "target zone",
        "knock-in with a rebate",
        "local volatility corridor",
        "weekly barrier by milstein",
        "dated lookback",
        "daily geometric asian",
        "late call dates",
        "heston forward start",
        "squared range",
        "stratonovich pair",
        "uncertain start",
        "gamma close to a barrier",
        "by a correlation",
        "one asset's delta",
        "hidden jump",
        "vanna",
        "steep step",
        "narrow ramp",
        "sign by division",
        "kink under a root",
        "narrow walls",
        "a clock as a component",
        "digital vega by branching",
        "by a term that is zero",
        "by a threshold",
        "dated barrier delta",
    ],
    3,
)
SELECTION |= {n: 2 for n, each in PROBLEMS.items() if each.group == "hidden"}
SELECTION |= {"by the place of a jump": 6, "by the time of a change": 3}
SELECTION |= {n: 3 for n, each in PROBLEMS.items() if each.group in ("specs/rare", "specs/walls")}
SELECTION |= dict.fromkeys(
    [
        *("shaken structure", "resonator peak", "narrow band", "large notional", "perpetuity"),
        *("mixed start", "dose", "steep switch", "pendulum", "lorenz", "queue slope"),
        *("a far digital by branching", "a far delta", "a far wall", "two unequal tails"),
        *("law of a knock-out", "law of a knock-out by milstein"),
        *("law of a passage", "a small spread on a large mean"),
        *("a far quantile", "a settled oscillator", "rate curve", "surface", "fan"),
        *("merton", "bates", "merton by rate", "crowd", "ruin", "self exciting", "halving"),
        *("bates by the size of jumps", "bates' mean"),
    ],
    4,
)


@pytest.mark.parametrize("name", mostly_slow(SELECTION))
def test_a_users_problem_comes_out_right(name):
    _, spec, right = PROBLEMS[name]
    looser = {key: float(each) * SELECTION[name] for key, each in spec["estimate"].items()}
    found = mlmc_cli.load(spec).estimate(**looser).table
    assert found.converged.all()
    assert (np.abs(found.value - right()) <= 3 * found.eps).all()


@pytest.mark.parametrize(
    "name",
    [
        "autocallable",
        "daily barrier",
        "response times",
        "heston long",
        "oscillator",
        "exit time slope",
        "target zone",
    ],
)
def test_the_numpy_backend_gets_there_too(name):
    _, spec, right = PROBLEMS[name]
    eps = 10 * float(spec["estimate"]["eps"])
    found = mlmc_cli.load(spec, backend="numpy").estimate(eps).table
    assert np.abs(found.value - right()).max() <= 3 * eps
