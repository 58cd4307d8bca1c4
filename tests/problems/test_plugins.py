"""Loading plugins. The worked example in the docs is run by test_docs.py."""

from pathlib import Path

import pytest

from tests.support import DATA, process
from validation.problems.papers import call

PLUGIN = """
from mlmc_cli.plugin import *
import sympy

@register
class Scaled(Payoff):
    name = "scaled"

    def functional(self, context):
        return Terminal(value=parameter("factor", FACTOR) * sympy.exp(context.number("x", "of")))

FACTOR = 1.0
"""
SPEC = "sde: {model: brownian, sigma: 0}\npayoff: scaled\n"


def value(folder, *options, env=None):
    done = process(
        "estimate",
        "spec.yaml",
        "--json",
        "--no-plot",
        "--backend",
        "numpy",
        *options,
        cwd=folder,
        env=env,
    )
    return done.json["results"][0]["value"]


def test_an_edited_plugin_draws_new_samples(tmp_path):
    (tmp_path / "spec.yaml").write_text(SPEC)
    for factor in "1.0", "2.0":
        (tmp_path / "mine.py").write_text(PLUGIN.replace("1.0", factor))
        assert value(tmp_path, "--plugin", "mine.py") == float(factor)


def test_a_package_registers_through_its_entry_point(tmp_path):
    (tmp_path / "spec.yaml").write_text(SPEC)
    site = tmp_path / "site"
    (site / "mine-1.0.dist-info").mkdir(parents=True)
    (site / "mine.py").write_text(PLUGIN)
    (site / "mine-1.0.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1.0\n")
    (site / "mine-1.0.dist-info" / "entry_points.txt").write_text(
        "[mlmc_cli.plugins]\nmine = mine\n"
    )
    assert value(tmp_path, env={"PYTHONPATH": str(site)}) == 1


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (None, "no Python file"),
        ("x = 1\n1/0", "mine.py:2"),
        (PLUGIN.replace('"scaled"', '"digital"'), "exists already"),
    ],
)
def test_a_broken_plugin_gets_a_clear_error(mlmc, source, words):
    if source:
        Path("mine.py").write_text(source)
    done = mlmc("list --plugin mine.py")
    assert done.status == 2
    assert words in done.err


def test_a_plugin_of_the_first_release_runs_even_under_a_later_built_in_name(tmp_path):
    source = (DATA / "formats" / "plugin_1.py").read_text().replace('"straddle"', '"path"')
    (tmp_path / "mine.py").write_text(source)
    spec = "sde: {model: displaced, s0: 90, sigma: 0.2, shift: 10}\npayoff: {type: path, strike: 90}\nestimate: {eps: 0.02}\n"
    for estimator in "last_step", "auto":
        (tmp_path / "spec.yaml").write_text(f"{spec}estimator: {estimator}")
        assert value(tmp_path, "--plugin", "mine.py") == pytest.approx(2 * call(rate=0), abs=0.06)
