"""The compiled generator. Bounds are four standard errors, or a p-value of 1e-4."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.backends import load_backend
from mlmc_cli.engine.compiled import LANES
from mlmc_cli.engine.compiled.layout import STREAMS, seeded_state
from mlmc_cli.engine.compiled.random import two_words
from mlmc_cli.engine.kernel import Leg, Plan, Stage
from mlmc_cli.engine.symbolic import Symbol


def draws(count, kind="normal", chunk=("test", 0, 0, 1), seed=0, precise=False):
    backend, stage, output = load_backend("numba", print), Stage("draw"), Symbol("drawn")
    stage.update([output], [getattr(stage, kind)()])
    stream = backend.stream(Chunk(*chunk).seed(seed), precise)
    return backend.route(Plan([Leg(stage)], [output])).run(stream, count)[0]


def test_every_stream_matches_numpy_bit_for_bit():
    state = seeded_state(np.random.SeedSequence(5))
    start, advance = state[:-1].reshape(4, STREAMS).copy(), njit(lambda s, n: two_words(s, n))
    for stream in range(STREAMS):
        reference = np.random.SFC64()
        reference.state = reference.state | {"state": {"state": start[:, stream].copy()}}
        ours = [word for _ in range(50) for word in advance(state, stream)]
        assert ours == reference.random_raw(100).tolist()


@pytest.mark.parametrize(("kind", "law"), [("normal", "norm"), ("uniform", "uniform")])
def test_distribution(kind, law):
    assert stats.kstest(draws(1 << 21, kind), law).pvalue > 1e-4


@pytest.mark.parametrize("precise", [False, True])
def test_moments_and_tails_of_normals(precise):
    values = draws(1 << 25, precise=precise)
    power = np.ones_like(values)
    for mean, variance in (0, 1), (1, 2), (0, 15), (3, 96):
        power *= values
        assert abs(power.mean() - mean) < 4 * np.sqrt(variance / len(values))
    for threshold in 2, 3, 4, 4.5:
        expected = len(values) * stats.norm.sf(threshold)
        for side in values > threshold, values < -threshold:
            assert abs(side.sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("power", [1, 2])
def test_lanes_are_independent(power):
    rows = draws(LANES << 14).reshape(-1, LANES) ** power
    scores = np.corrcoef(rows.T)[np.triu_indices(LANES, 1)] * np.sqrt(len(rows))
    assert np.abs(scores).max() < stats.norm.isf(1e-4 / 2 / len(scores))
    assert abs(np.corrcoef(rows[1:].ravel(), rows[:-1].ravel())[0, 1]) < 4 / np.sqrt(rows.size)


@pytest.mark.parametrize(
    "other",
    [
        {"chunk": ("test", 1, 0, 1)},
        {"chunk": ("test", 0, 1, 2)},
        {"chunk": ("x", 0, 0, 1)},
        {"seed": 1},
    ],
)
def test_levels_chunks_purposes_and_seeds_are_independent(other):
    count = 1 << 20
    assert abs(np.corrcoef(draws(count), draws(count, **other))[0, 1]) < 4 / np.sqrt(count)


def test_normals_of_32_bits_are_box_and_mullers_to_rounding():
    state = seeded_state(np.random.SeedSequence(7), precise=False)
    words = []
    for stream in range(STREAMS):
        reference = np.random.SFC64()
        reference.state = reference.state | {
            "state": {"state": state[:-1].reshape(4, STREAMS)[:, stream].copy()}
        }
        words.append(reference.random_raw(20_000))
    backend, stage, output = load_backend("numba", print), Stage("draw"), Symbol("drawn")
    stage.update([output], [stage.normal()])
    pairs = (
        backend.route(Plan([Leg(stage)], [output]))
        .run(state, 20_000 * LANES)
        .reshape(-1, 2, STREAMS)
    )
    exact = -2 * np.log(((np.array(words).T >> np.uint64(32)) + 0.5) / 2**32)
    assert abs((pairs**2).sum() / exact.sum() - 1) < 1e-7
    assert np.abs((pairs**2).sum(axis=1) - exact).max() < 2e-5
