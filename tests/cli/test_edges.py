"""Samplers, plugins, caches and streams that misbehave must not cost a result or fake one."""

import errno
import json
import os
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import mlmc_cli
from mlmc_cli.engine.compiled import cache, emitter
from mlmc_cli.engine.compiled.loader import MachineCode
from mlmc_cli.errors import NumericalError
from mlmc_cli.output import files
from mlmc_cli.problems.tables import sheet
from mlmc_cli.transforms.importance import search
from tests.support import COMMAND, DIGITAL

OWN = "sampler: {function: level, finest: 0}\nestimate: {eps: 0.1}\nexpect: {value: 3}\n"
LEVEL = "def level(level, count, rng):\n    {}\n    z = {} + rng.normal(size=count)\n    return z, z, 1\n"
RUN = "spec.yaml --plugin own.py --no-plot --workers 1"


def test_a_sampler_that_exits_fails_the_check(mlmc, tmp_path):
    (tmp_path / "own.py").write_text(LEVEL.format("raise SystemExit(0)", 3))
    done = mlmc(f"check {RUN}", OWN)
    assert done.status == 2
    assert "On level 0, level raised SystemExit" in done.err


def test_what_a_sampler_prints_stays_out_of_the_json(mlmc, tmp_path):
    (tmp_path / "own.py").write_text(LEVEL.format("print('solving')", 3))
    done = mlmc(f"estimate {RUN} --json", OWN)
    assert done.json["results"][0]["converged"]
    assert "solving" in done.err


def test_a_plugin_imports_its_neighbour_and_follows_its_changes(mlmc, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own.py").write_text(LEVEL.format("import beside", "beside.MEAN"))
    for mean in 3, 70:
        (tmp_path / "beside.py").write_text(f"MEAN = {mean}\n")
        value = mlmc(f"estimate {RUN} --json", OWN).json["results"][0]["value"]
        assert value == pytest.approx(mean, abs=0.4)


@pytest.mark.slow
def test_a_script_with_a_class_and_a_compiled_function_resumes(tmp_path):
    script = """
import json, numba, mlmc_cli
@numba.njit
def shifted(z): return z + {}
class Level:
    def __call__(self, level, count, rng):
        z = shifted(rng.normal(size=count))
        return z, z, 1
result = mlmc_cli.from_sampler(Level(), finest=0, store="store", workers=1).estimate(0.1)
result.save("out", plot=False)
print(json.load(open("out/estimate.json"))["share_reused"])
"""
    shares = []
    for shift in 3, 3, 4:
        (tmp_path / "script.py").write_text(script.format(shift))
        shares.append(float(subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path)))
    assert shares == [0, 1, 0]


def test_a_worker_whose_parent_has_already_gone_ends():
    code = "import time, mlmc_cli.execution.workers as w; w._serve_quietly(-1); time.sleep(100)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60, check=False).returncode == 1


def test_a_kernel_under_another_name_is_not_loaded():
    stored = MachineCode("entry", [], b"code").to_bytes("step_a")
    assert MachineCode.from_bytes(stored, "step_a")
    assert MachineCode.from_bytes(stored, "step_b") is None


def test_each_setting_that_shapes_the_code_has_a_cache_of_its_own(monkeypatch):
    fingerprint = cache.build_fingerprint.__wrapped__
    usual = fingerprint()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert fingerprint() == usual
    monkeypatch.setenv("NUMBA_LOOP_VECTORIZE", "0")
    assert fingerprint() != usual


def test_our_cache_is_private_and_an_open_one_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("MLMC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(MachineCode, "loaded", lambda _: 7)
    kernels = cache.KernelCache((notices := []).append)
    kernels._compiled("k", lambda _: (7, MachineCode("entry", [], b"code")))
    (path,) = tmp_path.rglob("k.o")
    assert not (path.stat().st_mode | path.parent.stat().st_mode) & 0o077
    assert kernels._stored("k") == 7
    path.parent.chmod(0o777)
    assert kernels._stored("k") == 0
    assert "Others may write" in notices[-1]


def test_numpy_takes_over_from_a_compiler_that_fails(mlmc, monkeypatch):
    def broken(_):
        raise RuntimeError("no such intrinsic")

    monkeypatch.setattr(emitter, "machine_code", broken)
    spec = "sde: brownian\npayoff: {type: european, value: 3 + sin(x)*atan(x^2)*cos(x)}\n"
    done = mlmc("estimate spec.yaml --json --no-plot --eps 0.01", spec)
    assert done.json["backend"] == "numpy"
    assert done.json["results"][0]["value"] == pytest.approx(3, abs=0.04)
    assert "no such intrinsic" in done.err
    assert mlmc("estimate spec.yaml --backend numba").status == 2


def test_a_file_system_that_refuses_locks_gets_a_notice(mlmc, monkeypatch, caplog):
    def refused(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(files, "FileLock", refused)
    assert mlmc("estimate spec.yaml --no-plot", DIGITAL).status == 0
    assert "has no locks" in caplog.text


def test_a_closed_pipe_ends_quietly_with_the_results_written(tmp_path):
    (tmp_path / "spec.yaml").write_text(DIGITAL)
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "estimate", "spec.yaml", "--backend", "numpy", "--no-plot"]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "results" / "spec" / "estimate.csv").is_file()


def test_control_characters_in_a_name_stay_text(mlmc, tmp_path):
    spec = 'sde: brownian\npayoff: {type: european, value: {"a\\x01\\e": x, b: x^2}}\n'
    done = mlmc("estimate spec.yaml --format svg --eps 0.1", spec)
    assert "a\\x01" in done.out
    assert ElementTree.parse(tmp_path / "results" / "spec" / "estimate.svg").getroot() is not None


def test_a_long_name_in_a_legend_leaves_the_panel_its_size():
    def width(name):
        spec = {"sde": "brownian", "sweep": {"horizon": [1, 2, 3]}}
        spec["payoff"] = {"type": "european", "value": {name: "x", "b": "x^2"}}
        figure = mlmc_cli.load(spec).sweep(0.1).figure()
        figure.draw_without_rendering()
        return figure.axes[0].get_window_extent().width

    assert width("a long name " * 20) > 0.95 * width("a")


def test_a_greek_over_max_work_is_named_and_the_others_stay():
    spec = {"sde": {"model": "gbm", "x0": 1, "sigma": 0.2}, "max_work": 3e6, "scheme": "euler"}
    spec["payoff"] = {"type": "european", "value": "x^2 + 0.3*floor(7*x)"}
    result = mlmc_cli.load(spec).greeks(["sde.x0", ["sde.x0", "sde.x0"]], 0.01)
    assert list(result.table["by"]) == ["value", "sde.x0"]
    assert not result.converged
    assert "sde.x0, sde.x0 is left out" in " ".join(result.warnings)


def test_a_cell_of_a_grid_has_two_indices():
    grid = {"points": [[0, 1], [-9, 0, 9]], "values": [[1, 2, 3], [4, 5, 6]]}
    spec = {"tables": {"f": grid}, "sde": "brownian", "sweep": {"tables.f[2, 3]": [6, 8]}}
    spec["payoff"] = {"type": "european", "value": "f(t, 9 + 0*x)"}
    assert list(mlmc_cli.load(spec).sweep(0.01).table["value"]) == pytest.approx([6, 8])
    with pytest.raises(mlmc_cli.SpecError, match="no cell of that grid"):
        mlmc_cli.load(spec | {"derivative": "tables.f[3, 1]"})


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"sde": {"model": "gbm", "hurst": 0.1}}, "are not supported"),
        ({"payoff": {"type": "vanilla", "strike": [90, 100]}}, "in a sweep"),
        ({"payoff": {"type": "bermudan"}}, "exercise: american"),
        ({"calibrate": {"a": 1}}, "mlmc fit"),
        ({"payoff": {"type": "swing"}}, "not supported"),
        ({"payoff": {"type": "asian", "strike": 1, "option": "put"}}, "side: put"),
        ({"parameters": {"a": "2*x1"}}, "write define"),
        (
            {
                "sde": {
                    "model": "brownian",
                    "jumps": [{"for": "1..500", "at": 9999, "update": {"x1": 1}}],
                }
            },
            "jumps at fixed times, the limit",
        ),
    ],
)
def test_a_message_names_the_line_to_write(entries, words):
    with pytest.raises(mlmc_cli.SpecError, match=words):
        mlmc_cli.load({"sde": "brownian", "payoff": {"type": "vanilla", "strike": 1}} | entries)


@pytest.mark.parametrize("end", ["import os; os._exit(0)", "import ctypes; ctypes.string_at(0)"])
def test_a_sampler_that_ends_its_process_fails_the_check(tmp_path, end):
    (tmp_path / "own.py").write_text(LEVEL.format(f"if level == 1: {end}", 3))
    (tmp_path / "spec.yaml").write_text(OWN.replace("finest: 0", "finest: 2"))
    command = [*COMMAND, "check", *RUN.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "The sampler crashed its process on level 1" in done.stderr


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_a_supervised_command_ends_with_its_parent(tmp_path, number, status):
    slow = "import time; print('in', flush=True); time.sleep(1000)"
    (tmp_path / "own.py").write_text(LEVEL.format(slow, 3))
    (tmp_path / "spec.yaml").write_text(OWN)
    command = [*COMMAND, "estimate", *RUN.split()]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as running:
        assert running.stderr.readline() == "in\n"
        running.send_signal(number)
        rest = running.communicate(timeout=60)[1]  # the pipe closes only once the child has gone
    assert running.returncode == status
    assert "crashed" not in rest


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"drift": "sin(y) + 2/(1 + y^2) + y/(t - 0.5)"}, r"t = 0\.(49|5).*'1/\(t - 0.5\)'"),
        (
            {"drift": "log(y) - y"},
            r"At t = .*, y = -0.*'log\(y\)' in sde.drift.y = .* is undefined",
        ),
        (
            {"drift": "1/floor(2*y^2 + 0.9)"},
            r"At t = .*, y = .* in sde.drift.y = .* divides by zero",
        ),
    ],
)
def test_a_pole_is_named_with_its_time_and_state(entries, words):
    sde = {"model": "custom", "state": {"y": 0.3}, "diffusion": 0.6} | entries
    spec = {"sde": sde, "payoff": {"type": "european", "value": "y"}, "levels": {"h0": 0.125}}
    with pytest.raises(NumericalError, match=words) as raised:
        mlmc_cli.load(spec | {"scheme": "euler"}, backend="numpy").estimate(0.01)
    assert "sqrt" not in str(raised.value)


def test_a_table_with_too_many_rows_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MOST_CELLS", 1000)
    monkeypatch.setattr(sheet, "io", None)  # which gives the lines to split
    (tmp_path / "long.csv").write_text("x,v\n" + "".join(f"{n},1\n" for n in range(900)))
    with pytest.raises(mlmc_cli.SpecError, match="over the limit"):
        sheet.read_sheet(tmp_path / "long.csv")


def test_millions_of_normals_come_two_samples_at_a_time():
    counts = []

    def level(level, z):
        counts.append(len(z))
        return 1 + z[:, 0], z[:, 0], 1

    mlmc_cli.from_sampler(level, form="normals", dimension=5e6, finest=0, workers=1).estimate(1)
    assert max(counts) == 2


def test_a_search_in_portions_finds_the_same_rare_chance(monkeypatch):
    monkeypatch.setattr(search, "_MOST_AT_ONCE", 128)
    spec = {"sde": "brownian", "payoff": {"type": "digital", "set": "x > 5.5"}}
    (row,) = mlmc_cli.load(spec).estimate(rtol=0.01).table.to_dict("records")
    assert row["importance"]
    assert row["value"] == pytest.approx(1.8989562e-8, rel=0.04)


def test_a_plugin_that_ends_the_process_on_import_fails_the_check(tmp_path):
    (tmp_path / "own.py").write_text("import os; os._exit(0)")
    (tmp_path / "spec.yaml").write_text(OWN)
    command = [*COMMAND, "check", *RUN.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert "perhaps in a plugin" in done.stderr


def test_a_solver_that_prints_from_c_and_changes_its_folder_leaves_the_results_whole(tmp_path):
    solver = LEVEL.format("import os; os.write(1, b'solving'); os.chdir('/')", 3)
    (tmp_path / "own.py").write_text(f"print('loading')\n{solver}")
    (tmp_path / "spec.yaml").write_text(OWN)
    command = [*COMMAND, "estimate", *RUN.split(), "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["results"][0]["converged"]
    assert done.stderr.startswith("loading\nsolving")
    assert (tmp_path / "results" / "spec" / "estimate.csv").is_file()
