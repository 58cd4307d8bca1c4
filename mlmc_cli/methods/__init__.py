"""How paths are simulated: schemes, walks, observers and the estimators that arrange them."""

from mlmc_cli.methods import estimators, schemes

__all__ = ["estimators", "schemes"]
