import errno
import subprocess
from pathlib import Path

import pytest

import mlmc_cli
from mlmc_cli.cli.tools import EXAMPLES
from mlmc_cli.output import files
from tests.support import COMMAND, DIGITAL, assert_estimates, process


def test_a_notebooks_backend_and_a_narrow_encoding(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL + "convergence: {max_level: 3, samples: 1000}")
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline", "PYTHONIOENCODING": "ascii"}
    done = process("convergence", "spec.yaml", cwd=tmp_path, env=env)
    assert done.status == 0
    assert "h^alpha" in done.out
    assert "?" not in done.out


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (OSError(errno.ENOSPC, "No space"), "Make room"),
        (PermissionError(errno.EACCES, "In use"), "close it"),
    ],
)
def test_a_file_that_cannot_be_written_loses_no_result(mlmc, monkeypatch, error, remedy):
    replace = Path.replace

    def refuse_figures(path, target):
        if target.suffix == ".png":
            raise error
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse_figures)
    done = mlmc("estimate spec.yaml --json", DIGITAL)
    assert done.status == 2
    assert done.json["results"][0]["converged"]
    assert remedy in done.err
    assert "those written before it are new" in done.err


def test_a_pattern_that_the_shell_left_is_expanded(mlmc):
    assert "spec.yaml is valid" in mlmc("validate *.yaml", DIGITAL).out


def test_a_stale_lock_without_flock_is_named(mlmc, monkeypatch, tmp_path):
    def unsupported(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(files, "FileLock", unsupported)
    assert mlmc("estimate spec.yaml --out o --no-plot", DIGITAL).status == 0
    with files.locked(tmp_path / "o"):
        assert ".soft.lock" in mlmc("estimate spec.yaml --out o").err


def test_samples_of_another_backend_are_not_dropped_in_silence(mlmc):
    mlmc("estimate spec.yaml --no-plot", DIGITAL)
    assert (
        "another processor or backend" in mlmc("estimate spec.yaml --no-plot --backend numpy").err
    )


def test_a_very_long_run_is_forecast_before_it_starts(tmp_path):
    (tmp_path / "spec.yaml").write_text(
        "sde: {model: custom, state: {y: 1}, drift: -y, diffusion: 1}\nhorizon: 1e9\nscheme: euler\npayoff: {type: european, value: y}"
    )
    with subprocess.Popen(
        [*COMMAND, "estimate", "spec.yaml"], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as running:
        first = running.stderr.readline()
        running.kill()
    assert "minutes on one core" in first


def test_help_has_plain_words(mlmc):
    text = mlmc("check --help").out
    assert not any(odd in text for odd in ("list[", "...}", "<Path"))


@pytest.mark.slow
def test_a_ball_in_a_thousand_dimensions_gives_a_result():
    spec = {
        "sde": {"model": "brownian", "dimension": 1000},
        "payoff": {"type": "exit_time", "domain": "norm(x) < 20"},
    }
    assert_estimates(spec, 0.4, 5e-3)


def test_rows_that_are_equal_in_disguise_commute():
    sde = {
        "model": "custom",
        "state": {"s": 1},
        "diffusion": {"s": ["s*(1 + s^(1/3))", "s + s^(4/3)"]},
    }
    (case,) = mlmc_cli.load(
        {"sde": sde, "horizon": 0.01, "payoff": {"type": "european", "value": "s"}}
    )._unchanged
    assert case.problem.sde.commutes


@pytest.mark.parametrize(
    "name", [name for name, path in EXAMPLES.items() if "expect" in path.read_text("utf-8")]
)
@pytest.mark.slow
def test_a_gallery_entry_meets_its_independent_answer(name):
    plugins = EXAMPLES[name].parent.glob(f"{name}.py")
    result = mlmc_cli.load(EXAMPLES[name], plugins=list(plugins), workers=1).check()
    assert result.table.passed.all()
    assert result.warnings == []
