"""What a plugin needs to add a model, scheme, payoff or estimator. See docs/extending.md."""

from mlmc_cli.driver.hierarchy import Rates
from mlmc_cli.engine.symbolic import (
    TIME,
    Absolute,
    Expr,
    Less,
    Maximum,
    Minimum,
    NormalCdf,
    parameter,
)
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.methods.scheme import Accuracy, Scheme
from mlmc_cli.methods.setup import Setup
from mlmc_cli.methods.simulation import Simulation
from mlmc_cli.methods.walks.grid import Fork, terminal_simulation
from mlmc_cli.problems.fields import Formula, Number, Positive, Whole
from mlmc_cli.problems.models import Model
from mlmc_cli.problems.noise import Noise
from mlmc_cli.problems.payoffs import Context, Payoff
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import Sde, state_symbols
from mlmc_cli.problems.shapes import PathDependent, Segment, Statistic, Terminal

__all__ = [
    "TIME",
    "Absolute",
    "Accuracy",
    "Context",
    "Estimator",
    "Expr",
    "Fork",
    "Formula",
    "Less",
    "Maximum",
    "Minimum",
    "Model",
    "Noise",
    "NormalCdf",
    "Number",
    "PathDependent",
    "Payoff",
    "Positive",
    "Rates",
    "Scheme",
    "Sde",
    "Segment",
    "Setup",
    "Simulation",
    "Statistic",
    "Terminal",
    "Whole",
    "parameter",
    "register",
    "state_symbols",
    "terminal_simulation",
]
