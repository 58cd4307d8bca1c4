"""`compare` as a mapping of keys."""

import pandas as pd
import pytest

import mlmc_cli
from mlmc_cli.errors import SpecError
from mlmc_cli.output.results import read_folder
from validation.problems.base import gbm, mean_of, pays

DIGITAL = {
    "sde": gbm(1.1, 0.05, 0.3),
    "horizon": 0.7,
    "payoff": pays("digital", set="x <= 1.2"),
    "scheme": "euler",
    "estimator": "branching",
    "sampling": "random",
}
SPACINGS = {"estimator.eta": [0.8, "4/3"]}


def test_each_combination_is_a_label_with_a_column_for_each_key(tmp_path):
    compare = SPACINGS | {"scheme": ["euler", "milstein"]}
    result = mlmc_cli.load(DIGITAL | {"compare": compare}).estimate(0.02)
    assert result.table["label"][3] == "estimator.eta=4/3, scheme=milstein"
    assert result.table["estimator.eta"].tolist() == [0.8, 0.8, 4 / 3, 4 / 3]
    assert result.table.columns.tolist().count("scheme") == 1
    result.save(tmp_path, plot=False)
    (stored,) = read_folder(tmp_path)
    assert stored.tables["estimate_levels"][-1]["scheme"] == "milstein"


def test_a_word_in_a_compared_column_can_be_read_back(tmp_path):
    spec = DIGITAL | {"compare": {"estimator.align": ["round", "exact"]}}
    mlmc_cli.load(spec).convergence(2, 100).save(tmp_path, plot=False)
    (stored,) = read_folder(tmp_path)
    assert [row["estimator.align"] for row in stored.tables["rates"]] == ["round", "exact"]


def test_methods_take_their_own_samples_in_a_comparison_and_in_a_sweep():
    alone = [mlmc_cli.load(DIGITAL, {"estimator.eta": eta}) for eta in SPACINGS["estimator.eta"]]
    works = pd.concat(each.estimate(0.005).table for each in alone)["work"].tolist()
    assert works[0] != works[1]
    assert (
        mlmc_cli.load(DIGITAL | {"compare": SPACINGS}).estimate(0.005).table.work.tolist() == works
    )
    assert mlmc_cli.load(DIGITAL | {"sweep": SPACINGS}).sweep(0.005).table.work.tolist() == works


def test_a_range_an_item_and_a_sweep_go_together():
    spec = {
        "sde": gbm([1, 2], 0, 0.2),
        "payoff": mean_of("x1 + x2"),
        "compare": {"sde.x0[2]": {"from": 3, "to": 5, "count": 2}},
        "sweep": {"sde.x0[1]": [1, 10]},
    }
    assert mlmc_cli.load(spec).sweep(0.02).table.value.tolist() == pytest.approx(
        [4, 13, 6, 15], abs=0.06
    )


def test_a_label_keeps_the_value_that_it_is_named_after():
    found = mlmc_cli.load(DIGITAL | {"compare": {"estimate.eps": [0.02, 0.04]}}).estimate(0.5).table
    assert found.eps.tolist() == [0.02, 0.04]


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"compare": {"estimator": {"eta": [1, 2]}}}, "as in estimator.eta"),
        ({"compare": {"estimator.eta": [1, 1]}}, "given twice"),
        ({"compare": {"estimator.eta": []}}, "no value"),
        ({"compare": {"estimator.etta": [1, 2]}}, "Did you mean 'eta'"),
        ({"compare": {"label": "A"}}, "or a list of entries"),
        ({"compare": {"seed": list(range(101))}}, "more than 100 labels"),
        ({"compare": SPACINGS, "sweep": SPACINGS}, "sweep has this key too"),
    ],
)
def test_a_mistake_is_named(entries, words):
    with pytest.raises(SpecError, match=words):
        mlmc_cli.load(DIGITAL | entries)
