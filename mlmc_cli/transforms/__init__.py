"""A transform turns a level's simulation into another. Start with `base.py`."""
