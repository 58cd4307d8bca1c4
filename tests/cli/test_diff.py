"""`mlmc diff`, and verdicts as JUnit XML."""

import math
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support import DATA, DIGITAL

STUDIES = DIGITAL + (
    "scheme: milstein\nestimator: branching\nsampling: random\nestimate: {eps: 0.003}\n"
    "convergence: {max_level: 4, samples: 1e4}\ncomplexity: {eps: [0.01], repeats: 2}\n"
)


@pytest.fixture
def diff(mlmc):
    assert mlmc("run spec.yaml --out old/a --no-plot", STUDIES).status == 0

    def against(changes, options=""):
        assert mlmc(f"run spec.yaml --out new/a --no-plot --seed 1 {changes}").status == 0
        return mlmc(f"diff old new {options}")

    return against


@pytest.mark.parametrize(
    "changes",
    ["", "--backend numpy", "--set convergence.max_level=3 --set convergence.samples=999"],
)
def test_other_samples_are_no_difference(diff, changes):
    done = diff(changes, "--json")
    assert (done.status, done.json["differences"]) == (0, [])
    assert {"value", "variance", "kurtosis", "beta"} <= {
        r["quantity"] for r in done.json["results"]
    }


@pytest.mark.parametrize(
    ("changes", "quantity", "entry"),
    [
        ("--set 'payoff.set=x <= 1.02'", "value", "payoff.set"),
        ("--set scheme=euler", "strong_order", "scheme"),
        ("--set estimator=plain", "gamma", "estimator.type"),
        ("--set estimate.eps=0.0015", "work", "estimate.eps"),
    ],
)
def test_a_change_is_caught(diff, changes, quantity, entry):
    done = diff(changes, "--work 1.5 --json --junit out/diff.xml")
    assert done.status == 1
    assert quantity in {row["quantity"] for row in done.json["differences"]}
    assert entry in done.json["changed_entries"]
    tests = ElementTree.parse("out/diff.xml").getroot()
    assert (
        len(tests.findall(".//failure"))
        == int(tests.get("failures"))
        == len(done.json["differences"])
    )


def test_work_counts_only_if_asked(diff):
    assert diff("--set estimate.eps=0.0015").status == 0


def test_a_value_that_has_stopped_converging_differs(diff, mlmc):
    assert diff("").status == 0
    for table in Path("new/a/estimate.csv"), Path("new/a/complexity.csv"):
        table.write_text(table.read_text().replace("true", "false"))
    done = mlmc("diff old new")
    assert (done.status, done.out.count("converged")) == (1, 2)


def test_what_is_not_compared_is_named(mlmc):
    spec = "sde: {model: gbm, sigma: 0.2}\npayoff: {type: european, value: {a: x, b: 9*x}}\n"
    spec += "estimate: {eps: 0.1}\nconvergence: {max_level: 2, samples: 100}\n"
    mlmc("run spec.yaml --out old --no-plot", spec)
    mlmc("run spec.yaml --out new --no-plot --set payoff.value.c=x/2")
    mlmc("convergence spec.yaml --out finer --no-plot --set levels.h0=0.1")
    notes = mlmc("diff old new").err
    assert "output = c in the new folder alone" in notes
    assert "one of several outputs" in notes
    assert "the same levels.h0" in mlmc("diff old finer").err


@pytest.mark.parametrize("release", [".", "3d37fa9"])
def test_a_released_folder_agrees_with_a_run_of_today(mlmc, release):
    shutil.copytree(
        DATA / "formats" / release, "old", ignore=shutil.ignore_patterns("3d37fa9", "460c670")
    )
    mlmc("run old/spec.yaml --out new --no-plot")
    done = mlmc("diff old new --json")
    assert (done.status, len(done.json["results"]) > 10) == (0, True)


def test_a_released_folder_differs_only_where_it_was_wrong(mlmc):
    # That release had the wrong slope of an sd. The price's sd is in proportion to its start.
    shutil.copytree(DATA / "formats" / "460c670", "old")
    mlmc("run old/spec.yaml --out new --no-plot")
    found = {each["row"]: each for each in mlmc("diff old new --json").json["differences"]}
    assert all("by = sde.state.y" in row and "statistic = sd" in row for row in found)
    for t in 0.35, 0.7:
        mean = math.exp(0.02 * t + 0.01 * t**2 - 0.6 * 0.2 * t)
        right = mean * math.sqrt(math.expm1((1 + 0.6) * 0.2**2 * t))
        slope = found[f"by = sde.state.y, output = price, statistic = sd, time = {t}"]
        assert slope["new"] == pytest.approx(right, abs=3 * 0.01)  # its standard error is 0.01


def test_folders_that_cannot_be_compared_get_the_reason(mlmc):
    mlmc("estimate spec.yaml --out old --no-plot --eps 0.02", DIGITAL)
    mlmc("estimate spec.yaml --out new --no-plot --eps 0.02 --set label=B")
    for command, words in {
        "diff old new": "new has estimate (B)",
        "diff old none": "is no folder",
        "diff old old --work 0.5": "at least 1",
    }.items():
        done = mlmc(command)
        assert (done.status, words in done.err) == (2, True)
    Path("new/estimate.csv").write_text("label,value\ndefault,1\n")
    assert "incomplete" in mlmc("diff old new").err


def test_check_writes_its_verdicts(mlmc):
    expect = "expect: {value: 0.44038, work: [0, 10], strong_order: [0.9, 1.1]}\n"
    assert mlmc("check spec.yaml --junit check.xml", STUDIES + expect).status == 1
    cases = ElementTree.parse("check.xml").findall(".//testcase")
    failed = {case.get("name"): case.find("failure") is not None for case in cases}
    assert failed == {"value": False, "strong_order": False, "work": True, "consistency": False}
