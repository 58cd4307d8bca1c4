"""Rows that are no plain means, such as quantiles: fit on a pilot, run, and fit again."""
