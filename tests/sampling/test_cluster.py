"""A real scheduler and real workers, as processes on loopback."""

import contextlib
import json
import shutil
import socket
import subprocess
import sys

import pytest
from distributed import Client

from mlmc_cli.sampling import cluster
from tests.support import BRANCHING, COMMAND, ROOT, csv_bytes, stored_chunks, wait_for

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
