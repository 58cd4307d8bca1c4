"""A transform turns a level's simulation into another. Start with `base.py`."""

# A worker rebuilds a study's transform by its name, and has not loaded the study.
from mlmc_cli.transforms import distances, lookahead

__all__ = ["distances", "lookahead"]
