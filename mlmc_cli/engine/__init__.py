"""Kernels and their two backends. The engine knows no model and no payoff."""
