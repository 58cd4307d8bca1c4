"""The reference against known answers. Seeds are fixed, and tolerances are in its own errors."""

import ast
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, poisson

from validation import reference
from validation.reference import solve

BROWNIAN = {"model": "brownian"}
GBM = {"model": "gbm", "x0": 100, "mu": 0.05, "sigma": 0.2}
STATE = {"type": "european", "value": "x1"}
CALL = {"type": "vanilla", "strike": 100, "discount_rate": 0.05}
Y = {"type": "european", "value": "y"}


def custom(start=0, **more):
    return {"model": "custom", "state": start if isinstance(start, dict) else {"y": start}, **more}


def black_scholes(spot, strike=100, rate=0.05, sd=0.2):
    d = (math.log(spot / strike) + rate) / sd + sd / 2
    return spot * norm.cdf(d) - strike * math.exp(-rate) * norm.cdf(d - sd)


def case(name, sde, payoff, expected, **more):
    return pytest.param({"sde": sde, "payoff": payoff, **more}, expected, id=name)


# fmt: off
CASES = [
    case("call", GBM, CALL, [black_scholes(100)]),
    case("delta", GBM, CALL, [norm.cdf(0.35)], derivative="sde.x0"),
    case("sweep", GBM, CALL, [black_scholes(100, k, sd=s) for s in (0.1, 0.3) for k in (90, 105)],
         sweep={"sde.sigma": [0.1, 0.3], "payoff.strike": [90, 105]}),
    case("knock-out by images", GBM, {**CALL, "type": "barrier", "barrier": 90},
         [black_scholes(100) - 0.9**1.5 * black_scholes(81)]),
    case("knock-in by images", GBM, {**CALL, "type": "barrier", "barrier": 90, "kind": "down-and-in"},
         [0.9**1.5 * black_scholes(81)]),
    case("lookback", BROWNIAN, {"type": "lookback"}, [math.sqrt(2 / math.pi)]),
    case("asian", BROWNIAN, {"type": "asian", "strike": 0}, [1 / math.sqrt(6 * math.pi)]),
    case("dated asian", BROWNIAN, {"type": "asian", "strike": 0, "dates": 2}, [math.sqrt(0.625 / 2 / math.pi)]),
    case("statistics", BROWNIAN, {**STATE, "times": [0.25, 1]},
         [scale * sd for scale in (1, norm.ppf(0.1), norm.pdf(norm.ppf(0.9)) / 0.1) for sd in (0.5, 1)],
         statistics=["sd", "quantile(0.1)", "shortfall(0.9)"]),
    case("slopes of statistics", {**BROWNIAN, "sigma": 0.7}, STATE, [1, 1.4, norm.ppf(0.8)],
         statistics=["sd", "variance", "quantile(0.8)"], derivative="sde.sigma"),
    case("correlation", {**BROWNIAN, "dimension": 2, "correlation": 0.5},
         {"type": "digital", "set": "min(x) > 0"}, [1 / 3]),
    case("clark-cameron", {"model": "clark_cameron"}, {**STATE, "value": "x2^2"}, [0.5]),
    case("cir", {"model": "cir", "x0": 1, "kappa": 1, "theta": 2, "sigma": 0.5}, STATE, [2 - math.exp(-1)]),
    case("bates grows at mu", {"model": "bates", "s0": 1, "v0": 0.04, "mu": 0.1, "kappa": 1, "theta": 0.04,
         "xi": 0.3, "rho": -0.5, "jump_rate": 1, "jump_mean": -0.2, "jump_sd": 0.1},
         {**STATE, "value": "s"}, [math.exp(0.1)]),
    case("stratonovich", custom(1, diffusion="0.4*y", calculus="stratonovich"), Y, [math.exp(0.08)]),
    case("random start", custom("uniform(0, 3)", diffusion=1), Y, [1.75], statistics="variance"),
    case("wall", custom(diffusion=1, reflect={"y": [0, "inf"]}), Y, [math.sqrt(2 / math.pi)]),
    case("tables", custom(drift="f(t) + g(t)"), Y, [0.75 + 1.7],
         tables={"f": {"points": [0, 0.5], "values": [0, 1]},
                 "g": {"points": [0, 0.3], "values": [1, 2], "interpolation": "previous"}}),
    case("surface", custom(drift="f(t, 0.5)"), Y, [1.5],
         tables={"f": {"points": [[0, 1], [0, 1]], "values": [[0, 2], [1, 3]]}}),
    case("discount in the state", {**BROWNIAN, "sigma": 0.6},
         {**STATE, "value": 1, "discount_rate": "x1"}, [math.exp(0.06)]),
    case("exit time", BROWNIAN, {"type": "exit_time", "domain": "-1 < x < 0.5"}, [0.5], horizon="inf"),
    case("exit law", BROWNIAN, {"type": "exit_cdf", "domain": "x < 0.5", "at": [0.3, 1]},
         [2 * norm.sf(0.5 / math.sqrt(t)) for t in (0.3, 1)]),
    case("edge is seen from outside", BROWNIAN,
         {"type": "feynman_kac", "domain": "abs(x) <= 1", "boundary": "x > 1", "potential": 0.5},
         [0.5 / math.cosh(1)], horizon="inf"),
    case("stationary", {"model": "ornstein_uhlenbeck", "x0": 3, "kappa": 2, "theta": 1, "sigma": 1},
         {**STATE, "type": "stationary"}, [1, 0.5], statistics=["mean", "sd"]),
    case("counts", custom(jumps=[{"rate": 4.2, "update": {"y": "y + 1"}}]), {"type": "cdf", "of": "y", "at": [2, 5]},
         poisson.cdf([2, 5], 4.2)),
    case("rate in the state", custom(1, jumps=[{"rate": "y", "update": {"y": "y + 1"}}]), Y, [math.e]),
    case("ladder", custom({"y": 0, "n": 0}, diffusion={"y": 1}, jumps=[{"when": "y >= 0.4*(n + 1)", "update": {"n": "n + 1"}}]),
         {"type": "digital", "set": "n >= 2"}, [2 * norm.sf(0.8)]),
    case("a reset caps the highest point", custom(diffusion=1, jumps=[{"when": "y >= 0.5", "update": {"y": 0}}]),
         {"type": "path", "value": "highest(y)"}, [0.5], statistics="quantile(0.99)"),
    case("the payoff begins after time 0", custom(jumps=[{"at": [0], "update": {"y": 5}}]),
         {"type": "path", "value": "lowest(y)"}, [5]),
    case("when before at, and at in order", custom(jumps=[{"at": [0], "update": {"y": "2*y"}},
         {"at": [0], "update": {"y": "y + 1"}}, {"when": "y <= 0", "update": {"y": 3}}]), Y, [7]),
    case("extremes see each landing", custom(jumps=[{"at": [0.5], "update": {"y": 9}}, {"when": "y > 5", "update": {"y": 1}}]),
         {"type": "path", "value": {"top": "highest(y)", "end": "y"}}, [9, 1]),
    case("a date sees its jump", custom(jumps=[{"at": ["0.1 + 0.2"], "update": {"y": 1}}]), {**Y, "times": [0.3]}, [1]),
    case("a jump ends on a wall", custom(reflect={"y": [0, 2]}, jumps=[{"at": 1, "update": {"y": 3}}]), Y, [2]),
    case("a closed edge is inside", custom(1, jumps=[{"rate": 2, "update": {"y": 0}}]),
         {"type": "exit_time", "domain": "y >= 1"}, [(1 - math.exp(-2)) / 2]),
]
# fmt: on


@pytest.mark.parametrize(("spec", "expected"), CASES)
def test_the_reference_meets_a_closed_form(spec, expected):
    for row, value in zip(solve(spec, effort=0.3), expected, strict=True):
        assert row.value == pytest.approx(value, abs=4 * row.error + 1e-6)
        # A wide error would make the first test empty.
        assert row.error < 0.05 * abs(value)


def test_a_long_run_waits_for_the_state_though_a_stepped_payoff_looks_settled():
    jumps = [
        {"rate": 2.875, "update": {"y": "y + exponential(0.005196)"}},
        {"when": "y >= 0.0498", "update": {"y": 0.04083}},
        {"rate": 0.7187, "update": {"y": "y*exp(0.1099)"}},
    ]
    model = custom(0.043, drift={"y": "0.875*(0.02788 - y)"}, jumps=jumps)
    value = "0.01795 - 0.01115*(y >= 0.03856) - 0.009276*(y >= 0.04612)"
    (row,) = solve({"sde": model, "payoff": {"type": "stationary", "value": value}}, effort=0.3)

    # There is no closed form, but paths are exact from jump to jump. Jumps come at a constant
    # rate, so the state just before a late one has the long-run law.
    rng, paths, rate = np.random.default_rng(0), 100_000, 2.875 + 0.7187
    y = np.full(paths, 0.043)
    for _ in range(60):
        is_added = rng.random(paths) < 2.875 / rate
        y = np.where(is_added, y + rng.exponential(0.005196, paths), y * math.exp(0.1099))
        y[y >= 0.0498] = 0.04083
        y = 0.02788 + (y - 0.02788) * np.exp(-0.875 * rng.exponential(1 / rate, paths))
    paid = 0.01795 - 0.01115 * (y >= 0.03856) - 0.009276 * (y >= 0.04612)

    error = math.hypot(row.error, paid.std() / math.sqrt(paths))
    assert row.value == pytest.approx(paid.mean(), abs=4 * error)
    assert error < 0.05 * paid.mean()


def test_the_reference_imports_nothing_of_the_product():
    for path in Path(reference.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                source = getattr(node, "module", None) or node.names[0].name
                assert source.split(".")[0] not in ("mlmc_cli", "benchmarks"), path
                assert source.startswith("validation.reference") or "validation" not in source
