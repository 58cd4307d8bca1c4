"""Draws problems that combine the product's features. `features` lists what can be drawn."""
