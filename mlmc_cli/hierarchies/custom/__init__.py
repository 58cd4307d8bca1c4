"""A user's own function that samples a level, as a hierarchy."""
