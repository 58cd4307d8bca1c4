"""A level function with several outputs, with statistics, and with samples that fail."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlmc_cli
from mlmc_cli.errors import MlmcError
from mlmc_cli.hierarchies.custom.returns import Unreadable, outputs


def pair(level, z):
    """A normal number with the mean 0.3, plus an error that halves on each level."""
    return [0.3 + z[:, 0] + (0.2 + 0.3 * z[:, 1]) / 2**each for each in (level, level - 1)]


def named(level, z):
    return *({"x": x, "square": 1e3 * x**2} for x in pair(level, z)), 2**level


def columns(level, count, rng, powers=(1, 2)):
    found = pair(level, rng.standard_normal((count, 2)))
    return *(x[:, None] ** np.array(powers) for x in found), 2**level


def failing(level, z):
    fine, coarse = pair(level, z)
    return np.where(z[:, 0] > 1, np.nan, fine), coarse, 2**level


def of(function, **keys):
    form = {} if function is columns else {"form": "normals", "dimension": 2}
    return mlmc_cli.from_sampler(function, **{"workers": 1} | form | keys)


def assert_right(found, right):
    assert found.converged.all()
    assert (np.abs(found.value - right) <= 3.5 * found.eps).all()


def test_columns_are_numbered_unless_they_are_named():
    found = of(columns).estimate(0.01).table
    assert found.output.tolist() == ["1", "2"]
    assert_right(found, [0.3, 1.09])
    assert of(columns, outputs=["a", "b"]).estimate(0.01).table.value.equals(found.value)


def test_each_output_has_its_share_of_its_own_value_also_from_stored_samples(tmp_path):
    first, again = (of(named, store=tmp_path).estimate(rtol=0.02).table for _ in range(2))
    assert first.output.tolist() == ["x", "square"]
    assert first.eps.tolist() == pytest.approx([0.006, 21.8], rel=0.08)
    assert_right(first, [0.3, 1090])
    assert first.equals(again)


@pytest.mark.parametrize("workers", [1, 2])
def test_statistics(workers):
    statistics, z = ["sd", "quantile(0.9)", "shortfall(0.9)"], stats.norm.ppf(0.9)
    found = of(named, outputs="x", statistics=statistics, workers=workers).estimate(0.02).table
    assert_right(found, [1, 0.3 + z, 0.3 + stats.norm.pdf(z) / 0.1])


def test_a_rare_output_is_not_taken_for_a_constant():
    def rare(level, z):
        return *({"small": x / 1e4, "rare": z[:, 0] > 3} for x in pair(level, z)), 2**level

    assert_right(of(rare, sampling="random").estimate(2e-4).table, [3e-5, stats.norm.sf(3)])


def test_many_outputs_cost_about_as_much_as_the_hardest():
    works = [
        sum(
            of(columns, seed=n, options={"powers": own}).estimate(0.01).table.work[0]
            for n in range(5)
        )
        for own in ([1] * 49 + [2], [2])
    ]
    assert works[0] <= 1.5 * works[1]


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_failed_samples_are_drawn_again_and_counted(sampling):
    result = of(failing, on_failure="redraw", sampling=sampling).estimate(0.01)
    assert_right(result.table, 0.3 - stats.norm.pdf(1) / stats.norm.cdf(1))
    kept, chance = result.tables["estimate_levels"].samples.sum(), stats.norm.sf(1)
    expected, spread = kept * chance / (1 - chance), (kept * chance) ** 0.5 / (1 - chance)
    assert abs(result.table.failed[0] - expected) < 4 * spread
    assert ["conditional on success" in each for each in result.warnings] == [True]


def test_levels_that_fail_unequally_get_a_warning_of_their_own():
    def coarse_fails(level, z):
        fine, coarse = pair(level, z)
        return np.where((z[:, 1] > 1) & (level == 0), np.inf, fine), coarse, 2**level

    warnings = of(coarse_fails, on_failure="redraw").convergence(2, 2000).warnings
    assert any("differs between the levels" in each for each in warnings)


def test_failures_that_fade_with_the_level_end_as_not_converged():
    def fading(level, z):
        values = zip(pair(level, z), (level, level - 1), strict=True)
        return *(np.ma.masked_where(z[:, 0] > 1 + own, x) for x, own in values), 2**level

    for seed in range(5):
        result = of(fading, on_failure="redraw", seed=seed).estimate(0.02)
        assert not result.converged


def test_a_small_output_that_converges_slowly_has_its_own_bias():
    def uneven(level, z):
        def outputs(n):
            slow = z[:, 0] + 0.5 / 2 ** (n / 2) + 0.1 * z[:, 1] / 2**n
            return {"large": 10 * z[:, 0] + 50 * (1 + z[:, 1]) / 4**n, "slow": slow}

        return outputs(level), outputs(level - 1), 2**level

    slow = of(uneven, sampling="random").estimate(0.1).table.iloc[1]
    assert slow.bias == pytest.approx(0.5 / 2 ** (slow.max_level / 2), rel=0.3)


@pytest.mark.parametrize(
    ("function", "keys", "words"),
    [
        (failing, {}, "on_failure: redraw"),
        (lambda level, z: (z[:, 0] * np.nan,) * 2, {"on_failure": "redraw"}, "is no use"),
        (lambda level, z: ({f"a{level}": z[:, 0]},) * 2, {}, "the same ones every time"),
        (lambda level, z: (z[:, 0] * 1j,) * 2, {}, "complex numbers"),
        (named, {"outputs": ["x", "y"]}, "and no y"),
        (columns, {"outputs": ["x"]}, "1 for sampler.outputs"),
        (columns, {"form": "sums", "statistics": "sd"}, "needs single samples"),
        (columns, {"form": "sums", "on_failure": "redraw"}, "needs single samples"),
    ],
)
def test_a_mistake_is_named(function, keys, words):
    with pytest.raises(MlmcError, match=words):
        of(function, **keys).estimate(0.1)


def test_the_shapes_that_are_read():
    values = np.arange(6.0).reshape(3, 2)
    assert outputs(pd.DataFrame(values, columns=["a", "b"]), "fine", 3).names == ("a", "b")
    assert outputs(values[:, :1], "fine", 3).names == outputs(values.T[:1], "fine", 3).names == ()
    with pytest.raises(Unreadable, match="not 3 rows"):
        outputs(values.T, "fine", 3)
