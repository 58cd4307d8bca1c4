"""Multilevel Monte Carlo for stochastic differential equations."""
