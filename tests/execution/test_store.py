"""The same bytes however a run is spread, stopped or damaged."""

import errno
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from mlmc_cli.driver.chunks import Chunk
from mlmc_cli.engine.compiled import cache
from mlmc_cli.execution import store as identity
from mlmc_cli.execution.store import SampleStore
from mlmc_cli.output.files import locked
from tests.support import (
    BRANCHING,
    COMMAND,
    DATA,
    DIGITAL,
    csv_bytes,
    process,
    stored_chunks,
    wait_for,
)

CUBE = "sde: {model: brownian, dimension: 3}\npayoff: {type: exit_time, domain: max(abs(x)) < 1}"
SMALL = BRANCHING + "convergence: {max_level: 3, samples: 20000}\n"


def reused(study="convergence", folder="results/spec"):
    return json.loads(Path(folder, f"{study}.json").read_text())["share_reused"]


@pytest.mark.parametrize("spec", [BRANCHING, CUBE], ids=["branching", "stopped"])
def test_any_number_of_workers_gives_the_same_bytes(mlmc, spec, backend):
    for workers in 1, 2, 5:
        mlmc(
            f"estimate spec.yaml --eps 3e-3 --backend {backend} --workers {workers} --out {workers} --no-plot",
            spec,
        )
    assert csv_bytes("1") == csv_bytes("2") == csv_bytes("5")


def test_later_studies_reuse_samples_without_changing_them(mlmc):
    mlmc("convergence spec.yaml --no-plot", SMALL)
    assert reused() == 0
    mlmc("kurtosis spec.yaml --no-plot")
    assert reused("kurtosis") == 1
    more = "convergence spec.yaml --no-plot --set convergence.samples=40000"
    mlmc(more)
    assert 0.4 < reused() <= 0.5
    resumed = csv_bytes("results/spec")
    mlmc(more + " --fresh")
    assert reused() == 0
    assert csv_bytes("results/spec") == resumed


@pytest.mark.parametrize(
    ("change", "share"),
    [
        ("--set sde.sigma=0.21", 0),
        ("--seed 1", 0),
        ("--backend numpy", 0),
        ("--set estimator.eta=2", 0),
        ("--set levels.h0=0.25", 0),
        ("--set horizon=2", 0),
        ("--set title=New", 1),
    ],
)
def test_samples_are_reused_only_where_they_would_be_the_same(mlmc, change, share):
    mlmc("convergence spec.yaml --no-plot", SMALL)
    mlmc(f"convergence spec.yaml --no-plot {change}")
    assert reused() == share


def test_new_code_draws_new_samples(mlmc, monkeypatch):
    mlmc("convergence spec.yaml --no-plot", SMALL)
    monkeypatch.setattr(identity, "code_digest", lambda: "changed")
    mlmc("convergence spec.yaml --no-plot")
    assert reused() == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-50],
        lambda data: data[:900] + b"\xff\0" + data[902:],
        lambda data: b"junk" + data,
    ],
    ids=["cut", "overwritten", "header"],
)
def test_a_damaged_store_is_rebuilt(mlmc, damage):
    mlmc("convergence spec.yaml --no-plot", SMALL)
    before, stores = csv_bytes("results/spec"), Path("results/spec/.samples").iterdir()
    store = max(stores, key=lambda path: path.stat().st_size)  # the strong error has a small one
    store.write_bytes(damage(store.read_bytes()))
    assert mlmc("convergence spec.yaml --no-plot").err.count("damaged") == 1
    assert csv_bytes("results/spec") == before
    assert "damaged" not in mlmc("convergence spec.yaml --no-plot").err
    assert reused() == 1


def test_a_store_that_cannot_be_written_is_bypassed(mlmc):
    Path("out").mkdir()
    Path("out/.samples").write_text("in the way")
    done = mlmc("convergence spec.yaml --no-plot --out out", SMALL)
    assert (done.status, done.err.count("cannot be stored")) == (0, 1)


@pytest.mark.parametrize("release", [".", "3d37fa9", "460c670"])
def test_a_version_1_store_opens(tmp_path, release):
    (old,) = (DATA / "formats" / release).glob("*.jsonl")
    (tmp_path / old.name).write_bytes(old.read_bytes())
    header = json.loads(old.read_text().splitlines()[0][9:])
    store = SampleStore(tmp_path, header["identity"], fresh=False, notify=pytest.fail)
    chunks = [Chunk(*json.loads(line[9:])["chunk"]) for line in old.read_text().splitlines()[1:]]
    assert len(chunks) > 2
    assert [store.get(chunk).count for chunk in chunks] == [chunk.count for chunk in chunks]


@pytest.mark.slow
def test_a_damaged_or_unwritable_kernel_cache(tmp_path):
    (tmp_path / "spec.yaml").write_text("sde: brownian\npayoff: {type: european, value: x}")

    def run(folder):
        options = "--json", "--no-plot", "--fresh", "--eps", "0.1"
        return process(
            "estimate", "spec.yaml", *options, cwd=tmp_path, env={"MLMC_CACHE_DIR": folder}
        )

    first = run("cache")
    assert first.err.count("Compiling") == 1
    assert run("cache").err == ""
    imports = process(
        *("estimate", "spec.yaml", "--no-plot", "--fresh", "--eps", "0.1"),
        cwd=tmp_path,
        env={"MLMC_CACHE_DIR": "cache", "PYTHONPROFILEIMPORTTIME": "1"},
    )
    assert "numba backend" in imports.out
    assert not any(f" {name}\n" in imports.err for name in ("numba", "scipy", "pandas"))
    for path in (tmp_path / "cache").rglob("*.o"):
        path.write_bytes(path.read_bytes()[:100])
    for folder, words in ("cache", "damaged"), ("spec.yaml/cache", "cannot be written"):
        done = run(folder)
        assert done.err.count(words) == 1
        assert done.json["results"] == first.json["results"]


def test_a_full_disk_leaves_earlier_results_whole(mlmc, monkeypatch):
    mlmc("convergence spec.yaml --no-plot", SMALL)
    before = csv_bytes("results/spec")

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    done = mlmc("convergence spec.yaml --no-plot --seed 2")
    assert done.status == 2
    assert "No space left" in done.err
    assert csv_bytes("results/spec") == before
    assert not list(Path("results/spec").glob("*.tmp"))


def test_a_second_run_into_one_folder_stops(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL)
    with locked(tmp_path / "out"):
        done = process("estimate", "spec.yaml", "--out", "out", cwd=tmp_path)
    assert done.status == 2
    assert "Another run" in done.err


@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_ends_with_the_same_bytes(mlmc):
    command = "estimate spec.yaml --eps 1e-4 --no-plot --workers 1 --out"
    mlmc(f"{command} whole", BRANCHING)
    total = stored_chunks("whole")
    for share, number in (0.3, signal.SIGINT), (0.5, signal.SIGKILL), (0.7, signal.SIGTERM):
        with subprocess.Popen(
            [*COMMAND, *command.split(), "broken"], stderr=subprocess.PIPE
        ) as running:
            wait_for(lambda share=share: stored_chunks("broken") > share * total, running)
            running.send_signal(number)
            assert running.wait() == (-9 if number == signal.SIGKILL else 130)
            assert b"Traceback" not in running.stderr.read()
    assert mlmc(f"{command} broken").status == 0
    assert reused("estimate", "broken") > 0
    assert csv_bytes("broken") == csv_bytes("whole")


def test_the_kernel_cache_is_bounded_and_serves_when_read_only(tmp_path, monkeypatch):
    monkeypatch.setenv("MLMC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_ADDRESSES", {})
    sources = [f"def entry(words):\n    words[0] = {n}\n" for n in range(3)]
    for source in sources:
        cache.KernelCache(print).address("stage", source)
    first, _, last = sorted(tmp_path.rglob("*.o"), key=os.path.getmtime)
    cache.KernelCache(print)._stored(first.stem)
    cache.prune(tmp_path / "kernels", 2)
    assert set(tmp_path.rglob("*.o")) == {first, last}

    def refused(*arguments, **keywords):
        raise PermissionError

    monkeypatch.setattr(cache, "_ADDRESSES", {})
    monkeypatch.setattr(os, "utime", refused)
    monkeypatch.setattr(os, "mkdir", refused)
    said = []
    assert cache.KernelCache(said.append).address("stage", sources[2])
    assert said == []
