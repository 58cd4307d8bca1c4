"""A problem is a structure and a vector of numbers, and is planned once for each structure."""
