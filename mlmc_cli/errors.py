"""The failures that users meet, each with its exit status."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class MlmcError(Exception):
    """A failure whose message names the cause and the remedy."""

    status = 2


class SpecError(MlmcError, ValueError):
    """Bad input. `key` is the dotted path of the spec entry at fault, where one is known."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class LimitError(MlmcError):
    """A request for more work than `max_work` allows."""


class NumericalError(MlmcError):
    """A sample that is not a finite number."""

    status = 3


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for a misspelt word: the nearest right one, or else the choices."""
    known = list(choices)
    nearest = difflib.get_close_matches(word[:100], known, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known[:24])}{', ...' if len(known) > 24 else ''}."


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[: length - 3] + "...")


@contextmanager
def under(section: str) -> Iterator[None]:
    """Place the key of any SpecError inside a section."""
    try:
        yield
    except SpecError as error:
        error.key = f"{section}.{error.key}".rstrip(".")
        raise
