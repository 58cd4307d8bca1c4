"""Models, schemes and payoffs as symbolic expressions, and the registry that names them."""
