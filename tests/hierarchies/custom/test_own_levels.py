"""A user's own function that samples a level."""

import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.errors import MlmcError
from tests.support import csv_bytes
from validation.own_levels import SAMPLERS, information

PLUGIN = """
def walk(level, count, rng, start=0.0):
    own, error = rng.standard_normal((2, count))
    return start + own + (1 + error) / 2**level, start + own + 2 * (1 + error) / 2**level, 2**level
"""
SPEC = "sampler: {function: walk, options: {start: 3}}\nestimate: {eps: 0.02}\n"


def run(function, eps=0.02, **keys):
    return mlmc_cli.from_sampler(function, workers=1, **keys).estimate(eps)


@pytest.mark.parametrize("name", list(SAMPLERS)[:10])
def test_a_known_answer_with_no_rates_given(name):
    function, right, eps, keys = SAMPLERS[name]
    results = [run(function, 2 * eps, seed=seed, **keys) for seed in range(4)]
    assert all(result.converged for result in results)
    assert max(abs(result.table.value[0] - right) for result in results) <= 3.5 * 2 * eps


def test_normals_get_sobol_points_which_save_work():
    function, _, eps, keys = SAMPLERS["a random decay, by normals"]
    auto, random = (
        run(function, eps, sampling=s, **keys).table.iloc[0] for s in ("auto", "random")
    )
    assert auto.sampling == "sobol"
    assert auto.work < random.work / 3


def test_levels_that_do_not_telescope():
    def shifted(level, count, rng):
        fine, coarse, cost = information(level, count, rng)
        return fine + 0.3, coarse + 0.3 * (level > 1), cost

    result = run(shifted, 0.005)
    assert not result.converged
    assert "do not telescope" in result.warnings[0]


def test_a_function_that_repeats_its_samples():
    result = run(lambda level, count, rng: information(level, count, np.random.default_rng(1)))
    assert not result.converged
    assert "ignores its generator" in result.warnings[-1]


def test_fine_and_coarse_that_share_no_randomness():
    def apart(level, count, rng):
        return rng.normal(size=count), rng.normal(size=count), 2**level

    assert any("share their randomness" in each for each in run(apart, 0.1).warnings)


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (lambda fine: (fine[:-1], fine, 4), "the shape"),
        (lambda fine: (fine * np.nan, fine, 4), "NaN"),
        (lambda fine: fine, "returned no"),
        (lambda fine: (fine, None, 4), "None as coarse"),
        (lambda fine: {}["mesh"], "KeyError at .*test_own_levels.py.*mesh"),
    ],
)
def test_a_fault_names_its_level_and_keeps_the_samples(tmp_path, returned, words):
    def faulty(level, count, rng):
        fine, coarse, cost = information(level, count, rng)
        return returned(fine) if level == 2 else (fine, coarse, cost)

    with pytest.raises(MlmcError, match=f"level 2.*{words}"):
        run(faulty, store=tmp_path)
    assert sum(path.read_text().count("\n") for path in tmp_path.rglob("*.jsonl")) > 2


def test_a_cost_that_is_measured_is_said_to_be():
    result = run(lambda level, count, rng: information(level, count, rng)[:2])
    assert "Reruns may then differ" in result.warnings[0]


def test_a_costly_sampler_gets_a_small_pilot():
    asked = []

    def costly(level, count, rng):
        asked.append(count)
        return information(level, count, rng)

    assert run(costly, 0.3).converged
    assert sum(asked) < 200


def test_a_local_function_gives_the_same_numbers_in_processes():
    offset = 2.0

    def local(level, count, rng):
        fine, coarse, cost = information(level, count, rng)
        return fine + offset, coarse + offset, cost

    alone, shared = (mlmc_cli.from_sampler(local, workers=n).estimate(0.01).table for n in (1, 2))
    assert alone.equals(shared)


def test_the_commands_and_an_edited_plugin(mlmc, tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    options = "--plugin own.py --workers 1 --no-plot"
    more = (
        "sweep: {sampler.options.start: [1, 2]}\nconvergence: {max_level: 3, samples: 500}\n"
        "complexity: {eps: [0.1, 0.05]}\nexpect: {value: 3}\n"
    )
    assert "--plugin" in mlmc("estimate spec.yaml", SPEC + more).err
    for command in "run", "check", "kurtosis":
        assert mlmc(f"{command} spec.yaml {options}").status == 0
    assert mlmc("report results").status == 0
    swept = mlmc(f"sweep spec.yaml {options} --json").json["results"]
    assert [row["value"] for row in swept] == pytest.approx([1, 2], abs=0.07)
    for command in "greeks", "paths", "tau-sweep":
        refused = mlmc(f"{command} spec.yaml {options}")
        assert refused.status == 2
        assert "sampler" in refused.err
    before = csv_bytes("results/spec")
    mlmc(f"estimate spec.yaml {options}")
    assert csv_bytes("results/spec") == before
    (tmp_path / "own.py").write_text(PLUGIN.replace("start + own", "start + 10 + own"))
    assert mlmc(f"estimate spec.yaml {options} --json").json["results"][0]["value"] > 12


@pytest.mark.parametrize("form", ["samples", "sums"])
@pytest.mark.slow
def test_a_pilot_that_meets_no_event_deceives_nothing(form):
    def digital(level, count, rng=np.random):
        own, error = rng.standard_normal((2, count))
        fine, coarse = (1.0 * (own + n * error / 2 ** (level + 3) > 1.5) for n in (1, 2))
        change = fine - coarse * (level > 0)
        sums = [*(np.sum(change**n) for n in range(1, 5)), fine.sum(), fine.sum()]
        return (sums, count * 2**level) if form == "sums" else (fine, coarse, 2**level)

    results = [run(digital, 0.01, seed=seed, form=form) for seed in range(25)]
    assert all(result.converged for result in results)
    assert max(abs(result.table.value[0] - 0.0668072) for result in results) < 0.035
