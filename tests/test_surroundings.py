"""The Python API among threads, processes and other libraries' objects."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import mlmc_cli
from benchmarks.fields.base import custom, gbm, pays
from mlmc_cli.errors import SpecError
from mlmc_cli.sampling import store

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
