"""A real scheduler and real workers, as processes on loopback."""

import contextlib
import json
import platform
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

import mlmc_cli
from mlmc_cli.execution import cluster
from mlmc_cli.studies import greeks as sharing
from tests.support import BRANCHING, COMMAND, ROOT, csv_bytes, stored_chunks, wait_for
from validation.problems import PROBLEMS

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def started(*arguments, cwd):
    with subprocess.Popen(
        [*DASK, *arguments, *LOOPBACK], cwd=cwd, stderr=subprocess.DEVNULL
    ) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.fixture
def scheduler(tmp_path):
    file = tmp_path / "scheduler.json"
    with started("scheduler", "--port", "0", "--scheduler-file", str(file), cwd=tmp_path) as child:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), child)
        yield json.loads(file.read_text())["address"]


@contextlib.contextmanager
def workers(address, count, folder):
    with contextlib.ExitStack() as stack:
        arguments = "worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "."
        children = [stack.enter_context(started(*arguments, cwd=folder)) for _ in range(count)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)
        yield children


@pytest.mark.slow
def test_a_cluster_gives_the_same_bytes_even_if_a_worker_dies(mlmc, scheduler, tmp_path):
    command = "estimate spec.yaml --eps 1.5e-4 --no-plot --out"
    mlmc(f"{command} local", BRANCHING)
    total = stored_chunks("local")
    remote = [*COMMAND, *command.split(), "remote", "--scheduler", scheduler]
    with workers(scheduler, 2, tmp_path) as (victim, _), subprocess.Popen(remote) as running:
        try:
            wait_for(lambda: stored_chunks("remote") > 0.6 * total, running)
            victim.kill()
            assert running.wait(120) == 0
        finally:
            running.kill()
    assert csv_bytes("remote") == csv_bytes("local")


def test_a_worker_with_another_version_is_refused(mlmc, scheduler, tmp_path):
    other = tmp_path / "other"  # a worker imports from its own folder first
    shutil.copytree(ROOT / "mlmc_cli", other / "mlmc_cli")
    (other / "mlmc_cli" / "version.py").write_text('__version__ = "0.0.1"')
    with workers(scheduler, 1, other):
        done = mlmc(f"estimate spec.yaml --scheduler {scheduler}", BRANCHING)
    assert done.status == 2
    assert "another version: mlmc-cli 0.0.1" in done.err


def test_an_unreachable_scheduler(mlmc, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as deaf:  # bound, so that the port is ours, but not listening
        deaf.bind(("127.0.0.1", 0))
        done = mlmc(
            f"estimate spec.yaml --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}", BRANCHING
        )
    assert done.status == 2
    assert "No Dask scheduler answers" in done.err


def test_new_methods_give_the_same_bytes_on_a_cluster(mlmc, scheduler, tmp_path):
    with workers(scheduler, 1, tmp_path):
        for name in (
            "daily barrier",
            "digital delta",
            "response times",
            "heston long",
            "random start",
        ):
            spec = json.dumps(PROBLEMS[name].spec)
            for where in "--out here", f"--out there --scheduler {scheduler}":
                assert mlmc(f"estimate spec.yaml --rtol 0.02 --no-plot {where}", spec).status == 0
            assert csv_bytes(tmp_path / "here") == csv_bytes(tmp_path / "there")


def test_derivatives_share_paths_on_a_cluster(mlmc, scheduler, tmp_path, monkeypatch):
    keys = ["sde.x0", "sde.sigma"]
    monkeypatch.setattr(sharing, "groups", lambda works: [keys])
    spec = PROBLEMS["call rho"].spec | {"derivative": None, "greeks": {"by": keys, "rtol": 0.01}}
    with workers(scheduler, 1, tmp_path):
        for where in "--out here", f"--out there --scheduler {scheduler}":
            assert mlmc(f"greeks spec.yaml --no-plot {where}", json.dumps(spec)).status == 0
    assert csv_bytes(tmp_path / "here") == csv_bytes(tmp_path / "there")
    assert any('"shared_with"' in path.read_text() for path in tmp_path.glob("there/.samples/*"))


def test_an_adaptive_cluster_with_no_worker_runs(mlmc, monkeypatch):
    """The pause is that of a busy machine, in which the cluster would retire an idle worker."""
    check = cluster.Cluster._check_python
    monkeypatch.setattr(cluster.Cluster, "_check_python", lambda own: (time.sleep(1), check(own)))
    with LocalCluster(
        n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="100ms", wait_count=2)
        command = f"estimate spec.yaml --no-plot --scheduler {adaptive.scheduler_address}"
        done = mlmc(f"{command} --json", BRANCHING)
    assert done.status == 0
    assert "another processor" not in done.err


def test_a_worker_on_another_python_is_named(mlmc, scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "platform", SimpleNamespace(python_version=lambda: "3.99.1"))
    with workers(scheduler, 1, tmp_path):
        done = mlmc(f"estimate spec.yaml --scheduler {scheduler}", BRANCHING)
    assert done.status == 2
    assert f"Python {platform.python_version()}" in done.err
    assert "3.99.1" in done.err


def test_a_scheduler_that_goes_before_the_first_worker_comes(tmp_path):
    file = tmp_path / "scheduler.json"
    (tmp_path / "spec.yaml").write_text(BRANCHING)
    with started("scheduler", "--port", "0", "--scheduler-file", str(file), cwd=tmp_path) as child:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), child)
        command = [
            *COMMAND,
            "estimate",
            "spec.yaml",
            "--scheduler",
            json.loads(file.read_text())["address"],
        ]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as running:
            assert "no workers" in running.stderr.readline()
            child.terminate()
            assert "Error: The cluster was lost" in running.communicate(timeout=90)[1]
    assert running.returncode == 2


def test_a_users_own_sampler_gives_the_same_numbers(scheduler, tmp_path):
    def local(level, count, rng):
        own, error = rng.standard_normal((2, count))
        return own + error / 2**level, own + 2 * error / 2**level, 2**level

    alone = mlmc_cli.from_sampler(local, workers=1).estimate(0.05).table
    with workers(scheduler, 1, tmp_path):
        assert mlmc_cli.from_sampler(local, scheduler=scheduler).estimate(0.05).table.equals(alone)
