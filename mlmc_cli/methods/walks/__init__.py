"""A walk takes a level's coupled paths through time: on a fixed grid, or in a loop."""
