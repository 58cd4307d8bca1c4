"""Importance sampling: finding the noise that carries a value, and sampling near it."""
