"""Reads a problem, and picks the method that suits it."""
