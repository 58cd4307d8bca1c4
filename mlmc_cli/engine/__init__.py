"""Kernels, their two backends, and moments. The engine knows no model and no payoff."""
