import numpy as np
import pytest

import mlmc_cli
from mlmc_cli.output.canvas import Markers, styles_of
from mlmc_cli.output.results import Outcome
from mlmc_cli.output.tables import in_one_format, plus_minus
from validation.problems.base import pays
from validation.problems.papers import ASSET, KNOWN, lognormal_cdf


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.9999999999999998, 9.2e-17, "1 ± 0"),
        (0.8136, 8e-5, "0.813600 ± 0.000080"),
        (3.21e-9, 4e-11, "3.210e-9 ± 0.040e-9"),
        (123456, 789, "1.2346e5 ± 0.0079e5"),
    ],
)
def test_a_value_and_its_error_end_on_one_digit(value, error, text):
    assert plus_minus(value, error) == text


def test_a_column_has_one_format():
    assert in_one_format([19_000_000, 2_335_066]) == ["1.90e+07", "2.34e+06"]


def test_labels_of_one_problem_share_a_baseline():
    compare = [{"label": each, "estimator": each} for each in ("plain", "branching")]
    found = (
        mlmc_cli.load(KNOWN["gbm digital"].spec | {"scheme": "euler", "compare": compare})
        .complexity([5e-3, 2e-3])
        .table
    )
    assert found.groupby("eps").single_level_work.nunique().tolist() == [1, 1]


def test_a_lone_curve_is_in_the_legend_and_noise_has_open_bars():
    variance, mean, *_ = (
        mlmc_cli.load(KNOWN["gbm digital"].spec | {"scheme": "euler"})
        .convergence(7, 300)
        .figure()
        .axes
    )
    assert "multilevel" in [text.get_text() for text in variance.get_legend().get_texts()]
    assert any(text.arrow_patch for text in mean.texts)


@pytest.mark.parametrize("eps", [[0.08, 0.005], [0.06, 0.02], [0.5, 0.005]])
def test_the_labels_of_a_log_axis_stay_apart(eps):
    figure = mlmc_cli.load(KNOWN["gbm digital"].spec).complexity(eps).figure()
    figure.draw_without_rendering()
    axes = figure.axes[-1]
    low, high = axes.get_xlim()
    labels = axes.get_xticklabels(which="both")
    boxes = [
        each.get_window_extent()
        for each in labels
        if each.get_text() and low <= each.get_position()[0] <= high
    ]
    assert len(boxes) > 1
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_twenty_labels_have_twenty_markers():
    outcome = Outcome("estimate", {"estimate": [{"label": str(n)} for n in range(20)]}, {})
    assert len({each["marker"] for each in styles_of(outcome, Markers()).values()}) == 20


def test_the_density_of_many_thresholds_is_smooth():
    spec = {
        "sde": ASSET,
        "payoff": pays("cdf", of="x", at=np.linspace(50, 180, 1000)),
        "sampling": "random",
    }
    x, y = mlmc_cli.load(spec).estimate(2e-3).figure().axes[1].lines[0].get_data()
    right = (lognormal_cdf((x + 0.01) / 100) - lognormal_cdf((x - 0.01) / 100)) / 0.02
    assert np.abs(y - right).max() < 0.06 * right.max()


def test_letters_that_no_font_has_are_warned_of(caplog):
    mlmc_cli.load(KNOWN["call"].spec | {"title": "\U00013000\U0002a6d6\U00016b00"}).estimate(
        1
    ).figure()
    assert "No installed font" in caplog.text
