import json
import math
import os
import subprocess
import sys
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import mlmc_cli

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "mlmc_cli"]
DIGITAL = """\
sde:
  model: gbm
  x0: 1
  mu: 0.05
  sigma: 0.2
payoff: {type: digital, set: x <= 1}
"""
BRANCHING = DIGITAL + "scheme: euler\nestimator: branching\n"


SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)


class Finished(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=refuse_nan)


def refuse_nan(word):
    raise AssertionError(f"{word} is not JSON")


def process(*arguments, cwd, env=None, command=COMMAND):
    done = subprocess.run(
        [*command, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=200,
    )
    return Finished(done.returncode, done.stdout, done.stderr)


def estimate(spec, eps, backend="numba", **more):
    """The first row of an estimate."""
    return mlmc_cli.load(spec | more, backend=backend).estimate(eps).table.iloc[0]


def assert_estimates(spec, right, eps, error=0.0, **more):
    found = estimate(spec, eps, **more)
    assert found.converged
    assert abs(found.value - right) <= 3 * eps + error
    return found


def levels(spec, max_level, samples, backend="numba", **more):
    return mlmc_cli.load(spec | more, backend=backend).convergence(max_level, samples).tables


def assert_agree(a, a_se, b, b_se):
    assert abs(a - b) <= 4 * math.hypot(a_se, b_se), f"{a} ± {a_se} against {b} ± {b_se}"


def csv_bytes(folder):
    files = {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
    assert files
    return files


def stored_chunks(folder):
    return sum(path.read_bytes().count(b"\n") for path in Path(folder).glob(".samples/*.jsonl"))


def wait_for(condition, running):
    deadline = time.monotonic() + 120
    while not condition():
        assert running.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


def mostly_slow(names):
    """About a quarter of these problems run in `make test`, and the rest in `make test-slow`."""
    return [
        pytest.param(name, marks=[pytest.mark.slow] if zlib.crc32(name.encode()) % 4 else [])
        for name in names
    ]
