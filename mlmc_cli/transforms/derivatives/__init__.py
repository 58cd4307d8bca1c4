"""Derivatives of a value, as differences of nearby problems on the same random numbers."""
