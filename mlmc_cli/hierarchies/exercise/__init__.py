"""Finds a rule for early exercise, and bounds what it loses. docs/exercise.md has the method."""
