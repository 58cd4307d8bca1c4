"""Runs the product through its public interface."""

import importlib
import logging
import time
from dataclasses import dataclass, field

import mlmc_cli

VALUE = "value"
NOT_CONVERGED = "not converged"
REFUSED = "refused"
TOO_SLOW = "too slow"
CRASHED = "crashed"


@dataclass(frozen=True)
class Run:
    """How a run ended. It may have rows even if some of them did not converge."""

    status: str
    seconds: float
    reason: str = ""
    values: list[float] = field(default_factory=list)
    converged: list[bool] = field(default_factory=list)


def run_product(spec: dict, backend: str = "auto") -> Run:
    """Runs `sweep` if the spec has one, and otherwise `estimate`."""
    started = time.process_time()
    try:
        experiment = mlmc_cli.load(spec, workers=1, backend=backend)
        result = experiment.sweep() if "sweep" in spec else experiment.estimate()
    except mlmc_cli.MlmcError as error:
        return Run(REFUSED, time.process_time() - started, str(error))
    except Exception as error:
        return Run(CRASHED, time.process_time() - started, repr(error))
    seconds = time.process_time() - started
    values = result.table["value"].astype(float).tolist()
    # A point of a sweep that fails has an empty row.
    converged = [flag is True for flag in result.table["converged"].tolist()]
    if all(converged):
        return Run(VALUE, seconds, "", values, converged)
    return Run(NOT_CONVERGED, seconds, " ".join(map(str, result.warnings)), values, converged)


def warm_up() -> None:
    """Pays for the product's imports, so that the first problem's time does not hold them."""
    logging.getLogger("mlmc_cli").setLevel(logging.ERROR)
    importlib.import_module("numba")
    spec = {"sde": {"model": "gbm", "sigma": 0.2}, "payoff": {"type": "vanilla", "strike": 1}}
    run_product(spec, backend="numpy")
