"""An observer follows one path for a payoff, on any walk."""
