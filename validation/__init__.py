"""Checks that the product's values are right where its features meet."""
