"""Right answers, a plain reference, and the runs that hold the product to them."""
