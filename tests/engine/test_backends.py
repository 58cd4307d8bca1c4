import platform

import numpy as np
import pytest
from scipy import special, stats

from mlmc_cli.driver.moments import Moments
from mlmc_cli.engine import symbolic
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import GivenDraws, Leg, Plan, Stage
from mlmc_cli.engine.numpy_backend import NumpyRoute
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.methods.walks.splitting import StoppedSimulation
from mlmc_cli.spec.schema import Spec
from tests.support import DIGITAL, process
from validation.problems.papers import BASKET, GBM, HESTON, KNOWN, cube, option, problem

X, Y = symbolic.Symbol("x"), symbolic.Symbol("y")
EXACT = {"type": "branching", "eta": 0.8, "align": "exact"}
GRID = {
    "points": [[0, 0.4, 1], [0.8, 1, 1.1]],
    "values": [[0.3, 0.2, 0.1], [0.2, 0.25, 0.3], [0.1, 0.2, 0.2]],
}
EDGES = [0.0, np.inf, -np.inf, np.nan, 1.0, -1.0]
SIZES = np.geomspace(1e-307, 1e307, 5000)


def both_backends(plan, source=None):
    rows = np.random.default_rng(0).uniform(0.01, 1, (plan.cost()[0], 100))
    if not any(leg.stage.uniforms for leg in plan.legs):
        rows = stats.norm.ppf(rows)
    routes = (load_backend(name, print).route(plan) for name in ("numba", "numpy"))
    return [route.run(GivenDraws(rows), 100, source) for route in routes]


@pytest.mark.parametrize(
    "spec",
    [
        KNOWN["gbm digital, 3 assets"].spec | {"scheme": "euler", "estimator": "branching"},
        problem(GBM, "european", value="sin(x) + x^2.3") | {"estimator": EXACT},
        problem(HESTON, "vanilla", strike=100) | {"levels": {"refinement": 3}},
        problem(GBM, "cdf", of="x", at=[0.9, 1, 1.1]),
        problem(GBM | {"dimension": 40, "correlation": 0.3}, "european", value="norm(x)"),
        problem(GBM | {"dimension": 1000}, "european", value="mean(x)") | {"scheme": "euler"},
        problem(GBM | {"sigma": "f(t, x1)"}, "european", value="atan(x)") | {"tables": {"f": GRID}},
        option(BASKET, "asian", strike=100, dates=[0.3, 0.7]),
        *(KNOWN[f"basket {kind}"].spec for kind in ("asian", "lookback", "barrier", "digital")),
    ],
)
def test_backends_agree_given_the_same_increments(spec):
    compiled, plain = both_backends(
        Case.of(Spec.model_validate(spec)).method.simulation(2).fixed_plan
    )
    assert np.ptp(plain[-1]) > 0
    np.testing.assert_allclose(compiled, plain, rtol=1e-11, atol=1e-10)


def test_backends_agree_on_a_stopped_step():
    setup = Case.of(Spec.model_validate(cube(3).spec)).method.setup
    walk = StoppedSimulation.of(setup, 1, shift=True).walk
    once = Plan([walk.leg(walk.step, 1, 40)], walk.rows, walk.rows)
    compiled, plain = both_backends(once, NumpyRoute(walk.first).run(None, 1) + 0.3)
    np.testing.assert_allclose(compiled, plain, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    ("function", "reference", "points", "absolute"),
    [
        (symbolic.Exp, np.exp, np.linspace(-750, 750, 20_001), 1e-307),
        (symbolic.Log, np.log, [*SIZES, 5e-324, *np.linspace(0.5, 2, 999)], 0),
        (symbolic.Sin, np.sin, [*np.linspace(-50, 50, 9999), *np.geomspace(1, 1e13, 999)], 1e-16),
        (symbolic.Cos, np.cos, [*np.linspace(-50, 50, 9999), *np.geomspace(1, 1e13, 999)], 1e-16),
        (symbolic.Tanh, np.tanh, [*SIZES, *np.linspace(-25, 25, 9999)], 0),
        (symbolic.NormalCdf, special.ndtr, np.linspace(-36, 36, 9999), 0),
        (
            lambda x: x ** symbolic.parameter("p", 0.37),
            lambda x: np.exp(0.37 * np.log(x)),
            SIZES,
            0,
        ),
    ],
)
def test_compiled_functions_match_numpy(function, reference, points, absolute):
    stage, values = Stage("function"), np.array([*points, *EDGES])
    stage.update([Y], [function(X)])
    route = load_backend("numba", print).route(Plan([Leg(stage)], [Y], [X]))
    found = route.run(np.ones(256, dtype=np.uint64), len(values), values[None])[0]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, reference(values), rtol=5e-13, atol=absolute)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="It names a processor of that family.")
def test_the_code_for_a_processor_with_avx2_alone_is_right(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL + "scheme: exponential\n")
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    done = process(
        "estimate", "spec.yaml", "--eps", 1e-3, "--json", "--no-plot", cwd=tmp_path, env=narrow
    )
    assert done.json["results"][0]["value"] == pytest.approx(stats.norm.cdf(-0.15), abs=3e-3)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_pooled_moments_are_those_of_all_samples(backend, offset):
    values = np.random.default_rng(1).exponential(size=(2, 10_000))
    power_sums = load_backend(backend, print).summer()
    pieces = np.split(values + offset, [1, 700, 5000], axis=1)
    parts = [Moments(piece.shape[1], power_sums(piece)) for piece in pieces]
    pooled = Moments.pooled([Moments.pooled(parts[:2]), *parts[2:]])
    np.testing.assert_allclose(pooled.mean - offset, values.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(pooled.variance, values.var(axis=1, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(pooled.kurtosis, stats.kurtosis(values, 1, fisher=False), rtol=1e-6)


def test_new_numbers_compile_nothing():
    def prepared(sigma, strike):
        notices = []
        spec = problem(GBM | {"sigma": sigma}, "european", value=f"max(x - {strike}, 0)^3")
        simulation = Case.of(Spec.model_validate(spec)).method.simulation(1)
        simulation.sampler(load_backend("numba", notices.append))
        return notices

    prepared(0.2, 1.1)
    assert prepared(0.31, 0.93) == []
