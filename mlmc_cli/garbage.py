"""Keeps Python's collector of cycles from scanning the formulas over and over."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

THRESHOLD = 300_000  # new objects between two collections


@contextmanager
def few_collections() -> Iterator[None]:
    """Planning makes many objects that stay. The caller's own setting comes back afterwards."""
    before = gc.get_threshold()
    if is_raised := 0 < before[0] < THRESHOLD:
        gc.set_threshold(THRESHOLD)
    try:
        yield
    finally:
        if is_raised:
            gc.set_threshold(*before)
