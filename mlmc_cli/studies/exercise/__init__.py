"""Runs for a payoff with early exercise: the search for a rule, and the value between bounds."""
