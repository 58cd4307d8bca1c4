"""An equation, a payoff and a method, presented to the driver as a hierarchy."""
