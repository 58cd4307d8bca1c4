"""The driver on its own, with hierarchies whose moments are known."""

import math
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from mlmc_cli.driver.goals import Goal
from mlmc_cli.driver.hierarchy import Finding, Hierarchy, Ladder, Limits, Rates
from mlmc_cli.driver.loop import drive
from mlmc_cli.driver.moments import Cost, Moments, Tally
from mlmc_cli.driver.source import Source
from tests.support import process
from validation.hierarchies import AWKWARD, Synthetic, errors_and_work


class RoundedDown(Hierarchy):
    """P_l is a uniform number cut to l binary digits, so that its mean tends to 1/2."""

    rates = Rates(alpha=1, beta=2)

    def h(self, level):
        return 2.0**-level

    def effort(self, level):
        return 2.0**level

    def sample(self, chunk, backend):
        u, h = np.random.default_rng(chunk.seed(0)).random((1, chunk.count)), self.h(chunk.level)
        fine, coarse = u // h * h, u // (2 * h) * 2 * h
        moments = {"correction": Moments.of(fine - coarse), "fine": Moments.of(fine)}
        return Tally(moments, Cost(chunk.count / h))


def test_a_hierarchy_with_no_equation():
    run = drive(Source(RoundedDown()), Goal(1e-3), "")
    assert not run.failure
    assert abs(run.values[0] - 0.5) < 3e-3


def test_the_driver_loads_neither_sympy_nor_numba(tmp_path):
    script = (
        "import sys, pkgutil, importlib, mlmc_cli.driver as d\n"
        "for m in pkgutil.walk_packages(d.__path__, d.__name__ + '.'): importlib.import_module(m.name)\n"
        "print('mlmc_cli.driver.loop' in sys.modules, {'sympy', 'numba'} & set(sys.modules))"
    )
    assert process("-c", script, cwd=tmp_path, command=[sys.executable]).out == "True set()\n"


@pytest.mark.parametrize("name", AWKWARD)
def test_the_error_is_within_eps(name):
    runs = 40
    # Means that are lost in noise on the first levels, and then grow, show on finer ones alone.
    eps, audited = 3e-4 if "kurtosis" in name else 1e-2, "late" in name
    errors, _ = errors_and_work(AWKWARD[name], eps, runs, audited)
    assert np.sqrt(np.mean(errors**2)) <= 1 + 3 / math.sqrt(2 * runs)


@dataclass(frozen=True)
class Demanding(Synthetic):
    requirement: Finding = Finding("it has a wrinkle", level=9)  # noqa: RUF009
    limits: Limits = Limits()  # noqa: RUF009

    @property
    def ladder(self):
        return Ladder(limits=self.limits)

    def findings(self, eps, tallies):
        return [self.requirement]


def test_requirements_are_met():
    assert drive(Source(Demanding()), Goal(0.1), "").assessment.finest == 9
    many = Demanding(requirement=Finding("it has outliers", samples=[50_000]))
    run = drive(Source(many), Goal(0.1), "")
    assert (run.tallies[0].count, run.failure) == (50_000, "")


@pytest.mark.parametrize(
    ("limits", "named"), [(Limits(max_level=5), "levels.max"), (Limits(max_work=2e4), "max_work")]
)
def test_a_forbidden_requirement_is_reported(limits, named):
    failure = drive(Source(Demanding(limits=limits)), Goal(0.1), "").failure
    assert failure.startswith("it has a wrinkle")
    assert named in failure
