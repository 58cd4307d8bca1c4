"""The Python API among threads, processes and other libraries' objects."""

import gc
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from mlmc_cli.errors import SpecError
from mlmc_cli.execution import store
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from validation.problems.base import custom, gbm, pays

CALL = {"sde": gbm(100, 0.05, 0.2), "payoff": pays("vanilla", strike=100)}


def test_saving_from_threads_leaves_no_trace(tmp_path):
    result = mlmc_cli.load(CALL).estimate(0.1)
    result.figure()
    before = dict(mpl.rcParams), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(result.save, [tmp_path / name for name in "aabb"]))
    assert (dict(mpl.rcParams), warnings.filters) == before
    assert len(list(tmp_path.glob("*/estimate.png"))) == 2


def test_an_experiment_can_be_pickled():
    experiment = mlmc_cli.load(CALL)
    again = pickle.loads(pickle.dumps(experiment))
    assert again.estimate(0.1).table.equals(experiment.estimate(0.1).table)


def test_a_data_frame_and_single_precision_dates_are_accepted():
    sde = gbm([100, 90], 0, 0.2, correlation=pd.DataFrame([[1, 0.5], [0.5, 1]]))
    payoff = pays("asian", strike=0, dates=np.float32([0.1, 0.2, 0.3]))
    found = mlmc_cli.load({"sde": sde, "payoff": payoff, "horizon": 0.3}).estimate(0.01)
    assert found.table.value[0] == pytest.approx(95, abs=0.035)


def test_one_integral_past_the_limit_is_refused():
    value = " + ".join(f"integral(sin({n}*x))" for n in range(1, 66))
    with pytest.raises(SpecError, match="64"):
        mlmc_cli.load({"sde": "brownian", "payoff": pays("path", value=value)})


def test_the_exit_of_an_oscillator_raises_no_numpy_warning():
    sde = custom({"q": 0, "p": 0}, {"q": "p", "p": "-4*q - 0.2*p"}, {"p": 1})
    spec = {"sde": sde, "payoff": pays("exit_time", domain="-0.5 < q < 0.5"), "horizon": 7}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert mlmc_cli.load(spec).estimate(0.05).converged


def test_swept_values_stay_as_typed_and_read_back(mlmc):
    spec = (
        "sde: {model: gbm, x0: 1, sigma: 0.2}\npayoff: {type: european, value: x1}\n"
        "sweep: {scheme: [euler, exact_variance], payoff.value: [x1, -x1]}\nestimate: {eps: 0.01}\n"
    )
    rows = mlmc("sweep spec.yaml --json --no-plot", spec).json["results"]
    assert [row["scheme"] for row in rows] == ["euler"] * 2 + ["exact_variance"] * 2
    assert mlmc("plot results").status == 0


def test_a_long_sweep_keeps_its_own_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MOST_BYTES", 1000)
    spec = CALL | {"sweep": {"payoff.strike": list(range(90, 110))}}
    first = mlmc_cli.load(spec, store=tmp_path).sweep(0.01).table
    monkeypatch.setattr(
        store.SampleStore, "put", lambda *_: pytest.fail("a sample was drawn again")
    )
    for _ in range(2):
        assert mlmc_cli.load(spec, store=tmp_path).sweep(0.01).table.equals(first)


def test_check_names_the_method_that_it_used(mlmc):
    spec = "sde: brownian\npayoff: {type: european, value: x}\nexpect: {value: 0}\n"
    assert "sampling sobol" in mlmc("check spec.yaml --no-plot", spec).out


def test_a_sweep_lists_its_store_as_often_for_many_points_as_for_few(tmp_path, monkeypatch):
    listed, glob = [], Path.glob
    monkeypatch.setattr(Path, "glob", lambda path, *rest: listed.append(path) or glob(path, *rest))
    for count in 2, 20:
        spec = CALL | {"sweep": {"payoff.strike": list(range(90, 90 + count))}}
        mlmc_cli.load(spec, store=tmp_path / str(count)).sweep(0.1)
    few, many = (sum(path.is_relative_to(tmp_path / n) for path in listed) for n in ("2", "20"))
    assert few == many > 0


def test_the_points_of_a_sweep_do_not_keep_their_trial_paths():
    sde = custom({"y": 1}, {"y": "y - y^3"}, {"y": 0.7})
    spec = {
        "sde": sde,
        "payoff": pays("european", value="y"),
        "sweep": {"sde.state.y": [*range(12)]},
    }
    experiment = mlmc_cli.load(spec, workers=1)
    experiment.sweep(0.1)
    gc.collect()
    assert 1 <= sum(type(each) is Survey for each in gc.get_objects()) <= 6  # those in caches


def test_equal_samples_claim_only_what_is_known():
    spec = CALL | {"payoff": pays("digital", set="x > 1e4"), "importance": "off"}
    (warning,) = mlmc_cli.load(spec).estimate(0.01).warnings
    assert "Every sample had the same payoff" in warning
    assert "allows for four such outcomes" in warning
