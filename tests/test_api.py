from pathlib import Path

import pytest
from matplotlib.figure import Figure

import mlmc_cli
from tests.support import BRANCHING, csv_bytes
from validation.problems.papers import KNOWN


def test_the_public_names():
    assert mlmc_cli.__all__ == [
        "Experiment",
        "MlmcError",
        "Result",
        "SpecError",
        "__version__",
        "from_sampler",
        "load",
    ]
    assert all(hasattr(mlmc_cli, name) for name in mlmc_cli.__all__)


def test_nothing_is_written_unless_asked_and_then_what_the_command_writes(mlmc):
    mlmc("convergence spec.yaml --out command --set sde.sigma=0.3 --no-plot", BRANCHING)
    before = set(Path().rglob("*"))
    result = mlmc_cli.load("spec.yaml", {"sde.sigma": 0.3}).convergence()
    assert isinstance(result.figure(), Figure)
    assert list(result.tables) == ["convergence", "rates"]
    assert set(Path().rglob("*")) == before
    result.save("python")
    assert csv_bytes("python") == csv_bytes("command")
    assert Path("python/convergence.png").exists()


def test_run_and_check():
    spec, right, _ = KNOWN["call"]
    experiment = mlmc_cli.load(
        spec | {"estimate": {"eps": 0.1}, "paths": {}, "expect": {"value": right}}
    )
    assert list(experiment.run().tables) == ["estimate", "estimate_levels", "paths"]
    assert list(experiment.check().table.passed) == [True]


def test_a_bad_keyword_is_a_spec_error():
    with pytest.raises(mlmc_cli.SpecError, match="above 0"):
        mlmc_cli.load(KNOWN["call"].spec).estimate(eps=-1)


def test_a_value_that_is_known_from_the_start_has_a_row_for_each_threshold():
    payoff = {"type": "exit_cdf", "domain": "x < -1", "at": [0.3, 0.6]}
    table = mlmc_cli.load({"sde": {"model": "brownian"}, "payoff": payoff}).estimate().table
    assert list(table["value"]) == [1, 1]
