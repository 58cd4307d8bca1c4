"""What is read from a problem before it is sampled, and what that requires of a run."""
