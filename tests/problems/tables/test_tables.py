"""Tables, from files as people save them."""

import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from mlmc_cli.errors import SpecError
from validation.problems.base import mean_of, scalar

CLEAN = "t,rate\n0,0.02\n0.5,0.035\n2,0.05\n"


def read(table, value="f(0.25) + 100*f(1.25)"):
    spec = {"tables": {"f": table}, "sde": "brownian", "payoff": mean_of(value)}
    return mlmc_cli.load(spec, backend="numpy").estimate(0.01)


def from_file(tmp_path, text, encoding="utf-8"):
    (tmp_path / "f.csv").write_bytes(text.encode(encoding))
    return read({"file": str(tmp_path / "f.csv")}).table.value[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        ("Zero curve, end of day\n\n" + CLEAN + ",\n\n", "utf-8"),
        (CLEAN.replace(",", " , "), "utf-8"),
        (CLEAN.replace(",", "   "), "utf-8"),
        ("2,0.05\n0.5,0.035\n0,0.02", "utf-8"),
        ("t,rate\n0,2%\n0.5,3.5%\n2,5 %\n", "utf-8"),
        ('sep=;\n"t";"rate"\n"0";"0,02"\n"0,5";"0,035"\n"2";"0,05"\n', "utf-8"),
    ],
)
def test_every_spelling_gives_the_clean_numbers(tmp_path, text, encoding):
    assert from_file(tmp_path, text, encoding) == pytest.approx(0.0275 + 4.25)


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (CLEAN + "2,0.06\n", 5),
        (CLEAN + "3,\n", 5),
        ("t,rate\n2026-01-31,0.02\n2026-02-28,0.03\n", 2),
        ('t,level\n0,"1,234"\n1,"2,345"\n', 2),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_line(tmp_path, text, line):
    with pytest.raises(SpecError, match=rf"f\.csv(:|, line ){line}"):
        from_file(tmp_path, text)


def test_arrays_and_data_frames_are_tables():
    points, values = np.array([0, 0.5, 2]), np.array([0.02, 0.035, 0.05])
    for table in {"points": points, "values": values}, pd.DataFrame({"t": points, "r": values}):
        assert read(table).table.value[0] == pytest.approx(0.0275 + 4.25)


def test_paths_that_often_leave_the_range_get_a_warning():
    warnings = read({"points": [-0.1, 0.1], "values": [1, 2]}, "f(x)").warnings
    assert any("range" in each for each in warnings)


def test_new_numbers_compile_nothing(caplog):
    for values in [1, 2, 3], [5, 1, 2, 4]:
        caplog.clear()
        tables = {"f": {"points": np.linspace(-9, 9, len(values)), "values": values}}
        spec = {"tables": tables, "sde": scalar(0, "f(y)", 1), "payoff": mean_of("y")}
        method = {"scheme": "euler", "levels": {"h0": 0.5}}
        mlmc_cli.load(spec | method).convergence(2, 200)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("top", ["t,1M,3X,6M\n", "t,n/a,2,3\n", "t,,2,3\n", ""])
def test_a_grid_never_takes_its_values_for_its_points(tmp_path, top):
    (tmp_path / "f.csv").write_text(top + "0.5,0.2,0.3,0.4\n1,0.5,0.6,0.7\n2,0.8,0.9,1\n")
    with pytest.raises(SpecError, match=r"f\.csv:1: "):
        read({"file": str(tmp_path / "f.csv")}, "f(t, x)")


def test_an_empty_column_is_named(tmp_path):
    with pytest.raises(SpecError, match="Column 2 is empty"):
        from_file(tmp_path, "t,,rate\n0,,0.02\n1,,0.03\n")


def test_a_function_is_asked_for_its_values():
    with pytest.raises(SpecError, match="Give its values"):
        read(np.sin)
