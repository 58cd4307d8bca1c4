"""Picks the method for a problem, and presents the two to the driver as a hierarchy."""
