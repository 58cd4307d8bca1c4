"""Tenors, dates, grids and curves as a desk has them, and files that are easily misread."""

from math import exp, log

import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from mlmc_cli.errors import SpecError
from mlmc_cli.problems.tables.section import TableSection
from validation.problems.base import gbm, mean_of

RATES = [0, 1, 2], [0.05, 0.04, 0.03]
CURVE = [0.25, 1, 2, 5], [0.0525, 0.048, 0.0435, 0.04]
GRID = [[0.5, 1], [90, 100, 110]], [[0.25, 0.2, 0.18], [0.24, 0.21, 0.19]]
ROWS = "0.25,0.0525\n1,0.048\n2,0.0435\n5,0.04\n"
CELLS = "1,90,0.24\n0.5,100,0.2\n0.5,90,0.25\n1,110,0.19\n0.5,110,0.18\n1,100,0.21\n"


@pytest.fixture
def read(tmp_path):
    def table(text, is_grid=False, encoding="utf-8", **keys):
        (tmp_path / "f.csv").write_bytes(text.encode(encoding))
        entry = {"file": str(tmp_path / "f.csv"), **keys}
        return TableSection.model_validate(entry).table("f", is_grid)

    return table


def assert_holds(section, points, values):
    for found, right in zip(
        *(each if isinstance(points[0], list) else [each] for each in (section["points"], points)),
        strict=True,
    ):
        assert found == pytest.approx(right)
    assert np.array(section["values"]) == pytest.approx(np.array(values))


@pytest.mark.parametrize("as_windows_saves", [False, True])
@pytest.mark.parametrize(
    ("text", "keys", "right"),
    [
        ("Unnamed: 0,t,rate\n0,0,0.05\n1,1,0.04\n2,2,0.03", {}, RATES),
        (",Unnamed: 0,t,rate\n0,0,0,0.05\n1,1,1,0.04\n2,2,2,0.03", {}, RATES),
        (",t,rate\n4,0,0.05\n7,1,0.04\n9,2,0.03", {}, RATES),
        ('"t" "rate"\n"1" 0 0.05\n"2" 1 0.04\n"3" 2 0.03', {}, RATES),
        ('"t","rate"\n"1",0,0.05\n"2",1,0.04\n"3",2,0.03', {"columns": ["t", "rate"]}, RATES),
        ('"","t","rate"\n"1",0,0.05\n"2",1,0.04\n"3",2,0.03', {}, RATES),
        (",rate,vol\n0,0.05,0.2\n1,0.04,0.2\n2,0.03,0.2", {"columns": ["", "rate"]}, RATES),
        (",rate,vol\n" + ROWS.replace("\n", ",0.2\n"), {}, CURVE),
        ("ccy,t,rate\nUSD,0,0.05\nUSD,1,0.04\nUSD,2,0.03", {}, RATES),
        ("tenor,rate\nSpot,5%\n12M,4%\n2 Yr,3%", {}, RATES),
        (
            "tenor,rate\nON,0.09\n1W,0.05\n1Y6M,0.04",
            {},
            ([1 / 365, 7 / 365, 1.5], [0.09, 0.05, 0.04]),
        ),
        ("ON,0.09\n1W,0.05", {"unit": "days"}, ([1, 7], [0.09, 0.05])),
        ("T,10Y\n" + ROWS, {}, CURVE),
        ("#,t,v\n1,0,0.05\n2,1,0.04\n3,2,0.03", {}, RATES),
        ("Spot,100\nt,rate\n" + ROWS, {}, CURVE),
        ("As of,2026-12-24\nCurrency,USD\nt,rate\n" + ROWS, {"columns": ["t", "rate"]}, CURVE),
        ("2026-12-24,close\nt,rate\n" + ROWS, {}, CURVE),
        ("0.25,1,2,5\n0.0525,0.048,0.0435,0.04", {}, CURVE),
        ("t;0,25;1;2;5\nrate;5,25%;4,8%;4,35%;4%", {}, CURVE),
        ("Date,3 Mo,1 Yr,2 Yr,5 Yr\n12/24/2026,0.0525,0.048,0.0435,0.04", {}, CURVE),
        ('t,rate,note\n0,0.05,"on two\nlines"\n1,0.04,\n2,0.03,', {}, RATES),
        ("Tag;Faelle\n0;850\n1;1.200", {"decimal": ","}, ([0, 1], [850, 1200])),
        ("Tag;Faelle\n0;850\n1;1.200", {"decimal": "point"}, ([0, 1], [850, 1.2])),
        ("0,1\n1,0.96", {"holds": "discount_factors"}, ([0, 1], [1, 0.96])),
        *(
            (f'day;mm\n{a};1\n"{b}";2', {"origin": "2027-03-01", "unit": "days"}, ([3, 43], [1, 2]))
            for a, b in [
                ("2027-03-04", "2027-04-13"),
                ("04/03/2027", "13/04/2027"),
                ("3/4/27", "4/13/27"),
                ("04.03.2027", "13.04.2027"),
                ("04-Mar-27", "13-APR-27"),
                ("4 March 2027", "13 April 2027"),
                ("3/4/2027 12:00 AM", "4/13/2027 12:00 AM"),
                ("20270304", "20270413"),
                ("2027-03-04 00:00:00", "2027-04-13T00:00"),
            ]
        ),
        ("d,r\n2028-03-01,1\n2027-03-01,2", {"origin": "2027-03-01"}, ([0, 366 / 365], [2, 1])),
        ("T,K,vol\n" + CELLS, {}, GRID),
        ("T,K,vol\n" + CELLS.replace("0.5,", "6M,"), {}, GRID),
        ("a,T,K,v\n" + "".join(f"7,{r}\n" for r in CELLS.split()), {"columns": [*"TKv"]}, GRID),
        (",T,K,v\n" + "".join(f"{n},{r}\n" for n, r in enumerate(CELLS.split())), {}, GRID),
        ("K,90,100,110\nT,,,\n0.5,0.25,0.2,0.18\n1,0.24,0.21,0.19", {}, GRID),
        (",v,v,v\nK,90,100,110\nT,,,\n6M,0.25,0.2,0.18\n1Y,0.24,0.21,0.19", {}, GRID),
    ],
)
def test_a_file_is_read_as_it_was_meant(read, text, keys, right, as_windows_saves):
    if as_windows_saves:
        text = text.replace("\n", "\r\n") + "\r\n\r\n"
    table = read(text, right is GRID, "utf-16" if as_windows_saves else "utf-8", **keys)
    assert_holds(table.as_section(), *right)
    assert not table.given.warnings


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,sales\n0,1,200\n1,1,350", {}, ":2: The row has 3 cells under 2 headings"),
        ("t,rate\n0,0,05\n1,0,04", {"columns": ["t", "rate"]}, ":2: The row has 3 cells"),
        (",rate,vol\n0,0.05,0.2\n1,0.04,0.21\n2,0.03,0.22", {}, ":1: .*columns: "),
        ("tenor,days,rate\n1M,31,0.05\n2M,59,0.04\n3M,90,0.04", {}, ":1: Both tenor and days"),
        ("t,rate\n3M,n/a\n1Y,0.05\n2Y,0.04", {}, ":2: 'n/a' is no number"),
        ("d,r\n2027-06-30,\n2028-01-31,2", {"origin": "2027-01-01"}, ":2: A cell is empty"),
        ("t,r\n0,\n1,2", {"columns": ["t", "r"]}, ":2: A cell is empty"),
        ("t,rate\n#REF!,0.09\n1,0.05", {}, ":2: '#REF!' is no number"),
        ("t,rate\n0,0.09\n#N/A,0.07\n1,0.05", {}, ":3: '#N/A' is no number"),
        ("t,rate\n0,0.09\n1,0.05\n#REF!,#REF!", {}, ":4: '#REF!' is no number"),
        ('t,rate,note\n0,0.05,\n1,0.04,"old\n2,0.01,', {}, ":3: A quote opens here"),
        ('t,r,note\n0,0.05,"a\n1,0.04,\n2,0.01,b"\n3,0.01,', {}, ":2: A quote opens here"),
        ("1,2,3,4\n10,20,15,30", {}, ":1: .*start each with a word"),
        ("d,r\n03/04/2027,1\n03/05/2027,2", {"origin": "2027-01-01"}, ":2: .*which part"),
        ("d,r\n2027-02-28,1\n2027-02-30,2", {"origin": "2027-01-01"}, ":3: .*is no date"),
        ("d,r\n46388,1\n46400,2", {"origin": "2027-01-01"}, "No point is a date"),
        ("d,r\n30,1\n60,2", {"unit": "days"}, r"f\(365\*t\)"),
        ("t,r\n12M,1\n1Y,2", {}, ":3: The point 1 is on line 2 too"),
        ("t,df\n0,0.05\n1,0.04", {"holds": "discount_factors"}, "holds: zero_rates"),
        ("vol (%),1,100\n0,20,20\n1,20,20", {"is_grid": True}, ":1: .*speaks of percent"),
        ("T,K,vol\n" + CELLS[10:], {"is_grid": True}, "no row for 1 and 90"),
        ("T,K,vol\n" + CELLS + "1,90,0.3", {"is_grid": True}, ":8: .* is on line 2 too"),
    ],
)
def test_what_cannot_be_read_with_certainty_is_refused(read, text, keys, message):
    with pytest.raises(SpecError, match=message):
        read(text, **keys)


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("Tag;Faelle\n0;850\n1;1.200", [850, 1.2], ":3: 1.200 is read as 1.2, and may be 1200"),
        ("t,rate\n0,5%\n1,4\n2,3%", [0.05, 4, 0.03], ":3: 4 has no percent sign"),
        ("0,1\n0.25,0.05\n1,0.04", [1, 0.05, 0.04], ":1: The row 0, 1 is read as a point"),
        ("t,spread_bp\n1,35\n2,40", [35, 40], ":1: It says 'spread_bp'"),
        ("t,rate\n0.5,0.05,0.2\n1.5,0.04,0.2", [0.05, 0.04], ":2: The row has 3 cells"),
        ("t,rate\ntoday,0.06\n1,0.05\n2,0.04", [0.05, 0.04], ":2: The row of 'today' is left out"),
        ("X,T,p\n0,1,7\n1,2,8\n2,5,9", [1, 2, 5], ":1: The table is T against X"),
        (",x,y\n0.0,1,7\n1.0,2,8\n2.0,5,9", [7, 8, 9], ":1: The table is y against x"),
        (",depth,heat\n0,5,1\n1,2,3\n2,1,4", [4, 3, 1], ":1: The table is heat against depth"),
    ],
)
def test_where_two_readings_are_possible_the_other_is_named(read, text, values, warning):
    table = read(text)
    assert list(table.values) == pytest.approx(values)
    assert [warning in each for each in table.given.warnings] == [True]


def loaded(table, value="f(t)"):
    spec = {"tables": {"f": table}, "sde": "brownian", "payoff": mean_of(value)}
    return mlmc_cli.load(spec)._unchanged[0].spec.named_tables["f"].as_section()


def test_data_frames_are_read_as_their_files_are():
    frame = pd.DataFrame({"t": CURVE[0], "rate": CURVE[1], "vol": 0.2})
    tenors = frame.assign(t=["3M", "1Y", "2Y", "5Y"])
    for each in (
        frame.rename_axis("Unnamed: 0").reset_index(),
        frame.set_index("t"),
        {"file": frame.set_index("t"), "columns": ["t", "rate"]},
        frame.assign(ccy="USD")[["ccy", "t", "rate"]],
        tenors,
        tenors.set_index("t").rate,
        {"points": list(tenors.t), "values": CURVE[1]},
    ):
        assert_holds(loaded(each), *CURVE)
    dated = pd.Series([1, 2], pd.to_datetime(["2027-03-04", "2027-04-13"]))
    assert_holds(loaded({"file": dated, "origin": "2027-03-01", "unit": "days"}), [3, 43], [1, 2])
    cells = pd.DataFrame([row.split(",") for row in CELLS.split()], columns=[*"TKv"]).astype(float)
    for each in cells, cells.set_index(["T", "K"]).v, cells.pivot(index="T", columns="K").v:
        assert_holds(loaded(each, "f(t, x)"), *GRID)


@pytest.mark.parametrize("holds", ["zero_rates", "discount_factors"])
def test_a_curve_gives_back_its_discounts_and_is_differentiated_by_its_own_numbers(holds):
    times, zeros = np.array([0.25, 0.5, 2]), np.array([0.04, 0.03, 0.05])
    values = zeros if holds == "zero_rates" else np.exp(-times * zeros)
    spec = {
        "tables": {"f": {"points": ["3M", "6M", "2Y"], "values": values, "holds": holds}},
        "sde": gbm(1, 0, 0),
        "horizon": 0.8,
        "payoff": mean_of("x") | {"discount_rate": "f(t)"},
        "greeks": {"by": ["tables.f[1]", "tables.f[3]"]},
    }
    discount = exp(-0.8 * 0.5 * 0.03 - 0.2 * 2 * 0.05)  # the logarithm is linear between the points
    slope = -0.2 * 2 if holds == "zero_rates" else 0.2 / exp(-0.1)
    found = mlmc_cli.load(spec, backend="numpy").greeks(rtol=1e-5).table.value
    assert log(found[0]) == pytest.approx(log(discount))
    assert list(found[1:]) == pytest.approx([0, slope * discount], abs=1e-4)


def test_a_run_says_what_it_read_and_what_it_doubts(mlmc, tmp_path):
    (tmp_path / "z.csv").write_text("Tenor,Zero rate\n3M,4.3%\n2Y,3.9%\n")
    spec = (
        "tables: {r: z.csv}\nsde: brownian\npayoff: {type: european, value: x, discount_rate: r(t)}"
    )
    done = mlmc("estimate spec.yaml --no-plot", spec)
    assert "Zero rate against Tenor in z.csv, 2 points from 0.25 to 2" in " ".join(done.out.split())
    assert "holds: zero_rates" in done.err
