"""Figures and tables for a paper."""

import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import mlmc_cli
from mlmc_cli.errors import SpecError
from mlmc_cli.output.legends import covers_data, place_legend
from mlmc_cli.output.text import as_written, in_latex, wrapped
from tests.support import BRANCHING, DIGITAL

SPACINGS = BRANCHING + (
    "compare: {estimator.eta: [1, 2]}\nconvergence: {max_level: 3, samples: 2000}\n"
    "complexity: {eps: [0.02, 0.01], repeats: 3}\nexpect: {value: 0.44038}\n"
)
QUICK = "estimate spec.yaml --eps 0.02 --out out"


def experiment(tmp_path, text, **overrides):
    (tmp_path / "spec.yaml").write_text(text)
    return mlmc_cli.load(tmp_path / "spec.yaml", overrides)


def test_a_comparison_has_the_rates_the_cost_and_the_true_error_at_its_size(tmp_path):
    (tmp_path / "paper.mplstyle").write_text(
        "font.size: 12  # which the spec overrules\naxes.prop_cycle: cycler(color=['#112233', 'r'])"
    )
    section = {"width": "8.6cm", "height": "432pt", "font_size": 7, "style": "paper.mplstyle"}
    result = experiment(tmp_path, f"{SPACINGS}figure: {section}").run()
    figure = result.figure()
    rates, cost, precision = figure.axes
    assert figure.get_size_inches() == pytest.approx([8.6 / 2.54, 6])
    assert rates.yaxis.label.get_fontsize() == 7
    assert precision.lines[0].get_color() == "#112233"
    summary = result.tables["complexity_summary"]
    assert list(cost.lines[0].get_ydata()) == pytest.approx(list(0.02**2 * summary.work[::2]))
    assert list(precision.lines[0].get_xdata()) == list(summary.true_rmse[:2])


def test_no_legend_covers_data_and_a_marker_has_one_meaning(tmp_path):
    panels = ["samples", "total_work", "rates", "cost", "precision", "variance"]
    figure = (
        experiment(tmp_path, SPACINGS, figure={"panels": panels, "width": "12cm"}).run().figure()
    )
    figure.draw_without_rendering()
    meanings = defaultdict(set)
    for legend in [*figure.legends, *(axes.get_legend() for axes in figure.axes)]:
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            meanings[handle.get_marker()].add(text.get_text())
    assert len(meanings) > 6
    assert all(len(names) == 1 for marker, names in meanings.items() if marker != "None")
    for axes in figure.axes:
        assert not covers_data(axes, axes.get_legend().get_window_extent().padded(-2))


def test_a_small_figure_leaves_panels_out_and_says_so(tmp_path, caplog):
    small = experiment(tmp_path, BRANCHING, figure={"width": "8.6cm", "height": "6cm"})
    assert len(small.convergence(3, 500).figure().axes) == 2
    assert "leaves out work, consistency, strong_error" in caplog.text


def test_a_legend_sees_lines_between_their_points_and_leaves_a_full_panel():
    axes = Figure(layout="constrained").add_subplot()
    lines = [axes.axvline(x) for x in np.linspace(0, 1, 30)]
    axes.figure.draw_without_rendering()
    place_legend(axes, {"a line": lines[0]})
    axes.figure.draw_without_rendering()
    assert axes.get_legend().get_window_extent().y1 < axes.get_window_extent().y0


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"width": 8.6}, "with cm, mm, in or pt"),
        ({"height": "9000pt"}, "out of range"),
        ({"style": "missing.mplstyle"}, "Check the path"),
        ({"style": "ggplt"}, "Did you mean 'ggplot'"),
        ({"style": {"font.sise": 9}}, "Did you mean 'font.size'"),
        ({"style": {"font.size": "big"}}, "does not take"),
        ({"style": {"axes.prop_cycle": "cycler(color=[str(1)])"}}, "plain lists"),
    ],
)
def test_a_mistake_in_the_look_is_named_before_the_run(tmp_path, section, words):
    with pytest.raises(SpecError, match=words):
        experiment(tmp_path, DIGITAL, figure=section)


def test_text_is_mathematics_only_if_asked():
    assert as_written("$5 to $6", math=False) == r"\$5 to \$6"
    assert as_written(r"$\eta = 1$ for $5", math=True) == r"$\eta = 1$ for \$5"
    assert wrapped("the spacing $a + b + c + d$ too", 12).splitlines()[1] == "$a + b + c + d$"
    assert in_latex(r"x_1 & 5% of \$2, η $a_1$") == r"x\_1 \& 5\% of \$2, $\eta$ $a_1$"


def test_bad_mathematics_keeps_the_tables(mlmc):
    assert mlmc(QUICK, DIGITAL + "title: $\\nosuch{x}$\n").status == 0
    done = mlmc(f"{QUICK}2 --set figure.math=true")
    assert (done.status, "cannot be set" in done.err) == (2, True)
    assert Path("out2/estimate.csv").exists()


def test_a_missing_latex_keeps_the_tables(mlmc, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = mlmc(f"{QUICK} --format eps --format pgf", DIGITAL)
    assert (done.status, "needs LaTeX" in done.err) == (2, True)
    assert Path("out/estimate.csv").exists()
    assert Path("out/estimate.eps").read_bytes().startswith(b"%!PS-Adobe-3.0 EPSF")


AWKWARD = DIGITAL + "compare: [{label: 'a_1 & 5% | #2'}, {label: '[η] ^ ~ {x}'}]\n"


def test_tables_have_the_rounding_of_the_screen(mlmc):
    screen = mlmc(f"{QUICK} --no-plot", AWKWARD).out
    assert [mlmc(f"report out --format {kind}").status for kind in ("tex", "md")] == [0, 0]
    value, low, _, high, *_ = screen.partition("─\n")[2].split()
    assert (
        rf"a\_1 \& 5\% $|$ \#2 & {value} & {low} to {high} &" in Path("out/report.tex").read_text()
    )
    assert rf"| a\_1 & 5% \| #2 | {value} | {low} to {high} |" in Path("out/report.md").read_text(
        "utf-8"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_sets_the_figure_and_the_tables(mlmc):
    assert mlmc(f"{QUICK} --format pgf", AWKWARD).status == 0
    assert mlmc("report out --format tex").status == 0
    Path("paper.tex").write_text(
        r"\documentclass{article}\usepackage{pgf}\begin{document}"
        r"\input{out/estimate.pgf}\input{out/report.tex}\end{document}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)
