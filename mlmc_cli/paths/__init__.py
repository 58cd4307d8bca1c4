"""Coupled paths on a ladder of grids, which schemes advance and observers watch."""
