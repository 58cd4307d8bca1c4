"""Multilevel Monte Carlo for stochastic differential equations. Start with `load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mlmc_cli.errors import MlmcError, SpecError
from mlmc_cli.version import __version__

if TYPE_CHECKING:
    from mlmc_cli.api import Experiment, Result, from_sampler, load

__all__ = ["Experiment", "MlmcError", "Result", "SpecError", "__version__", "from_sampler", "load"]


def __getattr__(name: str) -> Any:
    # On first use, so that `mlmc --help` does not wait for SymPy.
    if name in __all__:
        return getattr(import_module("mlmc_cli.api"), name)
    raise AttributeError(f"module 'mlmc_cli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
