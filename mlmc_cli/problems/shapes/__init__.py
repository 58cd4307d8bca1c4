"""The shapes of payoff. Each says what it needs of a path, and how smooth it is."""
