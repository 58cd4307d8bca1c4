"""Observers follow coupled paths for a payoff: to the horizon, along the way, or to an exit."""
