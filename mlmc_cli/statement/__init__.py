"""The part of a spec that states a problem and its method, with the numbers in it."""
