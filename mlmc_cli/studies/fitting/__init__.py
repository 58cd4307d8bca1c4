"""Fitting numbers to data. `rounds.py` has the main loop, and docs/fitting.md the method."""
