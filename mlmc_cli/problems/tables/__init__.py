"""Tables of numbers, from a spec, a CSV file or a DataFrame."""
