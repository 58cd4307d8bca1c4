"""Commands and files: the contract with users' scripts."""

import json
import shutil
import sys
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest

import mlmc_cli
from mlmc_cli.cli.tools import EXAMPLES
from mlmc_cli.output.panels import PANELS
from mlmc_cli.spec.figure import PanelKind
from tests.support import BRANCHING, DATA, DIGITAL, ROOT, csv_bytes, process

EVERYTHING = (
    BRANCHING
    + """
estimate: {eps: 0.01}
convergence: {max_level: 3, samples: 1000}
complexity: {eps: [0.02, 0.01], repeats: 2}
tau_sweep: {level: 4, samples: 1000}
paths:
"""
)
COLUMNS = {
    "estimate": "label value eps rmse standard_error bias interval_low interval_high converged max_level work",
    "convergence": "label level h samples mean mean_se variance variance_se kurtosis fine_mean fine_variance consistency work steps",
    "rates": "label alpha alpha_se beta beta_se gamma gamma_se",
    "kurtosis": "label level h samples kurtosis",
    "complexity": "label eps repeat value rmse interval_low interval_high converged max_level work steps single_level_work savings",
    "tau_sweep": "label level tau value value_se",
}


def test_run_writes_every_table_and_figure(mlmc):
    assert mlmc("run spec.yaml --out out", EVERYTHING).status == 0
    for name, columns in COLUMNS.items():
        table = pd.read_csv(f"out/{name}.csv")
        assert list(table)[: len(columns.split())] == columns.split()
        assert set(table.label) == {"default"}
    for name in "estimate", "convergence", "kurtosis", "complexity", "tau_sweep", "paths", "figure":
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads(Path("out/estimate.json").read_text())
    assert {"version", "specs", "seed", "versions", "backend", "seconds", "warnings"} <= set(record)


def test_plot_redraws_the_same_figure(mlmc):
    mlmc("kurtosis spec.yaml --out out --format pdf --format svg", EVERYTHING + "title: Kept")
    drawn = {path: path.read_bytes() for path in Path("out").glob("kurtosis.[ps]*")}
    assert len(drawn) == 3
    for path in drawn:
        path.unlink()
    assert mlmc("plot out --format pdf --format svg").status == 0
    assert {path: path.read_bytes() for path in drawn} == drawn


@pytest.mark.parametrize(
    "command", ["estimate", "convergence", "kurtosis", "complexity", "tau-sweep", "paths"]
)
def test_defaults_json_and_plots_from_the_table_alone(mlmc, command):
    done = mlmc(f"{command} spec.yaml --json --no-plot", DIGITAL)
    name = command.replace("-", "_")
    table = pd.read_csv(f"results/spec/{name}.csv")
    assert [list(row) for row in done.json["results"]] == [list(table)] * len(table)
    assert done.json["results"][-1][table.columns[2]] == pytest.approx(table.iloc[-1, 2])
    assert 0 <= done.json["sampling_seconds"] < done.json["seconds"]
    assert not list(Path("results/spec").glob("*.png"))
    Path(f"results/spec/{name}.json").unlink()
    assert mlmc("plot results").status == 0
    assert Path(f"results/spec/{name}.png").exists()


def test_check_gives_verdicts_and_a_status(mlmc):
    spec = EVERYTHING + "compare: [{label: a, expect: {value: 0.44, gamma: [1, 2]}}, {label: b}]"
    assert mlmc("check spec.yaml", spec).status == 0
    done = mlmc("check spec.yaml", spec.replace("0.44", "0.5"))
    assert done.status == 1
    assert "FAIL" in done.out
    table = pd.read_csv("results/spec/check.csv")
    assert dict(zip(table.check, table.passed, strict=True)) == {
        "value": False,
        "gamma": True,
        "consistency": True,
    }


def test_specs_with_one_name_get_a_folder_each(mlmc):
    for folder in Path("a"), Path("b"):
        folder.mkdir()
        (folder / "s.yaml").write_text(DIGITAL + f"seed: {ord(folder.name)}")
    assert mlmc("run a/s.yaml b/s.yaml --no-plot").status == 0
    assert csv_bytes("results/a/s") != csv_bytes("results/b/s")


def test_hostile_labels_stay_text(mlmc):
    labels = ["=1+1", "<b>x</b>", "[red]", "a $ b $ \\frac{", "../x", "_u", "'=2", "1"]
    compare = json.dumps([{"label": label} for label in labels])
    spec = DIGITAL + f"title: '<script>$x^$ [/red]'\nestimate: {{eps: 0.01}}\ncompare: {compare}"
    done = mlmc("estimate spec.yaml --out out --format svg", spec)
    assert done.status == 0
    assert all(label in done.out for label in [*labels, "[/red]"])
    assert list(pd.read_csv("out/estimate.csv").label) == ["'=1+1", *labels[1:-2], "''=2", "1"]
    assert sorted(path.name for path in Path().iterdir()) == ["out", "spec.yaml"]
    assert mlmc("report out").status == 0
    page = Path("out/report.html").read_text()
    assert "<script>" not in page
    assert "<b>x" not in page
    assert "<h4>&lt;b&gt;x&lt;/b&gt;</h4>" in page
    assert "<h4>=1+1</h4>" in page
    assert "src='data:image/png" in page
    assert "http" not in page.split("base64,")[0]


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.slow
def test_starter_specs_run(mlmc, example):
    assert mlmc(f"init --example {example}").status == 0
    options = " --no-plot" * (example != "cdf")
    options += "".join(f" --workers 1 --plugin {path}" for path in Path().glob("*.py"))
    assert mlmc(f"estimate spec.yaml --eps 0.1 --rtol 0.1 {options}").status == 0
    Path("spec.yaml").write_text("mine")
    assert mlmc("init").status == 2
    assert Path("spec.yaml").read_text() == "mine"


def test_list_schema_and_version(mlmc):
    listed = mlmc("list").out
    assert all(word in listed for word in ("heston", "feynman_kac", "eta=1", "1, 1.5, 1"))
    schema = mlmc("schema").json
    assert schema["else"]["required"] == ["sde", "payoff"]
    assert (
        "volatility"
        in schema["properties"]["sde"]["anyOf"][1]["properties"]["sigma"]["description"]
    )
    assert mlmc_cli.__version__ in mlmc("--version").out
    assert set(PANELS) == set(get_args(PanelKind))


def test_every_experiment_is_valid_and_expects_something(mlmc):
    for path in (ROOT / "experiments").rglob("*.yaml"):
        assert mlmc(f"validate '{path}'").status == 0
        assert all(case.spec.expect.model_fields_set for case in mlmc_cli.load(path)._unchanged)


@pytest.mark.parametrize("release", ["3d37fa9", "460c670"])
def test_what_a_later_release_wrote_opens(mlmc, release):
    shutil.copytree(DATA / "formats" / release, "old")
    assert mlmc("validate old/spec.yaml").status == 0
    assert mlmc("report old").status == 0
    assert Path("old/report.html").read_text().count("<img") == 6  # five studies, and the run


def test_version_1_formats_open(mlmc):
    shutil.copytree(DATA / "formats", "old", ignore=shutil.ignore_patterns("3d37fa9", "460c670"))
    assert mlmc("validate old/spec.yaml").status == 0
    assert mlmc("report old").status == 0
    assert Path("old/report.html").read_text().count("<img") == 7
    Path("old/run.json").write_text('{"version": 99}')
    assert "later release" in mlmc("plot old").err


def test_without_numba_the_numpy_backend_takes_over(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL)
    blocked = [
        sys.executable,
        "-c",
        "import sys; sys.modules['numba'] = None; import mlmc_cli.__main__",
    ]
    done = process("estimate", "spec.yaml", "--json", "--no-plot", cwd=tmp_path, command=blocked)
    assert done.json["backend"] == "numpy"
    assert done.err.count("numpy backend") == 1
    assert (
        process("estimate", "spec.yaml", "--backend", "numba", cwd=tmp_path, command=blocked).status
        == 2
    )


def test_help_and_validate_import_little(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL)
    traced = [sys.executable, "-X", "importtime", "-m", "mlmc_cli"]
    assert " sympy" not in process("--help", cwd=tmp_path, command=traced).err
    imports = process("validate", "spec.yaml", cwd=tmp_path, command=traced).err
    assert " sympy" in imports
    assert not any(f" {name}" in imports for name in ("numba", "pandas", "matplotlib", "scipy"))
