"""The hierarchies that a spec can state: an equation with a payoff, or a user's own sampler."""
