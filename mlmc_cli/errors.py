"""The failures that users meet, each with its exit status."""

import difflib
import re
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


class CompilerError(Exception):
    """A kernel that could not be compiled.

    It is no `MlmcError`, so that no study takes it for a fault of one point or one row.
    """


class NumericalError(MlmcError):
    """A sample that is not a finite number."""

    status = 3


class JumpError(SpecError):
    """Jumps whose conditions would set them off again for ever."""


class JumpRateError(NumericalError):
    """A rate of jumps that is negative or undefined on some path."""


def _one_typo_apart(typed: str, known: str) -> bool:
    """By case, or by one letter that is missing, extra, wrong or swapped in a longer word."""
    typed, known = typed.lower(), known.lower()
    if typed == known or min(len(typed), len(known)) < 3 or abs(len(typed) - len(known)) > 1:
        return typed == known
    matched = sum(
        block.size for block in difflib.SequenceMatcher(None, typed, known).get_matching_blocks()
    )
    return max(len(typed), len(known)) - matched <= 1 < matched - 1


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for a misspelt word: the right one if it is plain, or else the choices.

    A word that is only similar may mean something else, as `sinh` and `sin` do.
    """
    known, word = list(choices), word[:100]
    nearest = [each for each in known if _one_typo_apart(word, each)]
    nearest = difflib.get_close_matches(word, nearest, 1, 0) or difflib.get_close_matches(
        word, known, 1, 0.82
    )
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known[:32])}{', ...' if len(known) > 32 else ''}."


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, quoted and short enough for a message."""
    text = str(value)
    return repr(text if len(text) <= length else text[: length - 3] + "...")


def key_parts(key: str) -> list[str]:
    """The parts of a dotted key. The dots of `u[1..N]` belong to their part."""
    return re.split(r"\.(?![^\[]*\])", key)


@contextmanager
def under(section: str) -> Iterator[None]:
    """Place the key of any SpecError inside a section."""
    try:
        yield
    except SpecError as error:
        error.key = f"{section}.{error.key}".rstrip(".")
        raise
