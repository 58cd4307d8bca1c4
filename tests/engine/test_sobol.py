import numpy as np
import pytest
import sympy
from scipy import special, stats

import mlmc_cli
from mlmc_cli.driver.moments import SCRAMBLINGS
from mlmc_cli.engine import joe_kuo
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.kernel import MOTION, Leg, Plan, Stage
from mlmc_cli.engine.scrambling import directions
from mlmc_cli.engine.sobol import SobolBackend, SobolStream, scrambling_keys
from tests.support import estimate, levels
from validation.problems import PROBLEMS
from validation.problems.papers import CEV_CALL, KNOWN


def points(backend, rows, count, first=0, normal_rows=0):
    target = np.empty((rows, count * SCRAMBLINGS))
    table = np.array([directions(row) for row in range(rows)])
    load_backend(backend, print).point_filler()(
        table, scrambling_keys((1,), rows), first, normal_rows, target
    )
    return target


def test_the_points_are_scipys():
    theirs = stats.qmc.Sobol(200, scramble=False).random(1024)
    for dimension in 0, 1, 2, 17, 199:
        for power in range(10):  # in Gray code order, point 2^(k+1) − 1 is direction k
            ours = int(f"{directions(dimension)[power]:064b}"[::-1], 2) / 2**64
            assert ours == theirs[2 ** (power + 1) - 1, dimension]


def test_each_scrambling_is_a_net_and_each_point_is_uniform():
    found = points("numba", 300, 256)
    for first, second in found[:2].reshape(2, -1, SCRAMBLINGS).transpose(2, 0, 1):
        assert len({*zip((first * 16).astype(int), (second * 16).astype(int), strict=True)}) == 256
    assert stats.kstest(found[:, :SCRAMBLINGS].ravel(), "uniform").pvalue > 1e-4


def test_backends_give_the_same_normals_from_any_first_point():
    whole = points("numpy", 5, 4096)
    np.testing.assert_array_equal(points("numba", 5, 4096), whole)
    part = points("numba", 5, 1000, first=77, normal_rows=5)
    np.testing.assert_allclose(
        part, special.ndtri(whole[:, 77 * 32 : 1077 * 32]), atol=1e-11, rtol=0
    )


@pytest.mark.parametrize("averages", [False, True])
def test_guided_draws_are_independent_normals(backend, averages):
    stage, kept = Stage("step"), sympy.symbols("kept:40")
    stage.update(kept, [stage.normal(MOTION, 0), stage.normal(MOTION, 1), *kept[:-2]])
    inner, count = load_backend(backend, print), 1 << 16
    route = SobolBackend(inner).route(Plan([Leg(stage, repeats=20)], kept, averages=averages))
    draws = route.run(SobolStream(inner.stream(np.random.SeedSequence(0)), (3,), 0), count)
    assert np.abs(np.cov(draws) - np.eye(40)).max() < 4.5 * np.sqrt(2 / count)
    assert abs(draws.sum(axis=0).mean()) < 0.05 * np.sqrt(
        40 / count
    )  # the points fix the common move


def test_sobol_points_save_work_where_no_step_is_exact():
    sobol, random = (estimate(CEV_CALL, 3e-3, sampling=each) for each in ("auto", "random"))
    assert (sobol.sampling, random.sampling) == ("sobol", "random")
    assert abs(sobol.value - 5.88638) < 9e-3
    assert 15 * sobol.work < random.work


def test_a_rare_outcome_that_no_point_met_is_allowed_for():
    spec, right, _ = KNOWN["rare digital"]
    found = [estimate(spec, 1e-3, seed=seed, importance="off") for seed in range(20)]
    assert all(row.interval_low <= right <= row.interval_high for row in found)


def test_any_number_of_workers_gives_the_same_bytes():
    one, three = (mlmc_cli.load(PROBLEMS["asian"].spec, workers=n).estimate().table for n in (1, 3))
    assert one.equals(three)


def test_the_studies_of_levels_show_the_gain_only_on_request():
    spec = KNOWN["call"].spec
    assert "points" not in levels(spec, 1, 1000)
    found = levels(spec, 1, 32_768, sampling="sobol")["points"].query("level == 0")
    assert found.variance_of_mean.iloc[-1] < found.random_variance_of_mean.iloc[-1] / 100
    assert (
        mlmc_cli.load(spec | {"sampling": "sobol"}).complexity([0.003]).table.savings_over_random[0]
        > 10
    )


def test_stopped_paths_name_the_sampling_that_serves():
    with pytest.raises(mlmc_cli.SpecError, match="sampling: random"):
        mlmc_cli.load(KNOWN["cube 1"].spec | {"sampling": "sobol", "estimator": "splitting"})


def test_scipys_public_interface_gives_the_same_direction_numbers():
    (polynomials, initial), (public, numbers) = joe_kuo.from_file(), joe_kuo.from_generator()
    assert list(polynomials) == public
    for polynomial, first, second in zip(public, initial, numbers, strict=True):
        degree = polynomial.bit_length() - 1
        assert list(first[:degree]) == list(second[:degree])
