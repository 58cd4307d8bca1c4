"""The numbers in a CSV file's cells, however a spreadsheet has written them."""

import re
from collections.abc import Iterable

from mlmc_cli.errors import SpecError, excerpt

_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?")
_DATE = re.compile(
    r"\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}([ T]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?"
)
_TENOR = re.compile(r"\d+ ?[DWMY]", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def tidy(text: str) -> str:
    return text.translate(_TIDY).strip().strip("'\u200b\ufeff").strip()


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text)) and not _GROUPED["."].fullmatch(text)


def is_number(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text)) and not is_date(text)


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that some cell shows to be the decimal one, or nothing if none does."""
    for text in cells:
        bare, marks = text.rstrip(" %"), [mark for mark in ".," if mark in text]
        if len(marks) == 2:
            return max(marks, key=text.rfind)
        if marks and text.count(marks[0]) > 1:
            return _OTHER[marks[0]]
        if marks and not _GROUPED[marks[0]].fullmatch(bare):
            return marks[0]
    return ""


def number_in(text: str, mark: str) -> float:
    """`mark` is the file's decimal mark. A percent sign divides by 100."""
    if not text:
        raise SpecError("A cell is empty. Fill it in, or remove its row.")
    if is_date(text):
        raise SpecError(
            f"{excerpt(text)} is a date or a time of day. Write a number, such as years from now."
        )
    if _TENOR.fullmatch(text):
        raise SpecError(f"{excerpt(text)} has a unit. Write a number, such as 0.5 for six months.")
    if not is_number(text):
        raise SpecError(f"{excerpt(text)} is no number. Write one, or remove its row.")
    bare = re.sub(r"(?<=\d)[ '](?=\d{3}(\D|$))", "", text.rstrip(" %"))
    if not mark and "," in bare:
        raise SpecError(
            f"{excerpt(text)} is ambiguous: its comma may mark decimals or thousands. Write "
            f"{bare.replace(',', '.')} or {bare.replace(',', '')}."
        )
    whole, _, rest = bare.partition(mark or ".")
    other = _OTHER[mark or "."]
    try:
        if other in whole and not _GROUPED[other].fullmatch(whole):
            raise ValueError
        if other in whole and not rest and whole.count(other) == 1 and other == ".":
            raise ValueError  # 1.234 among decimal commas may as well be a slip as a thousand
        exact = f"{whole.replace(other, '')}.{rest}" if rest else whole.replace(other, "")
        return float(exact) / 100 if text.endswith("%") else float(exact)
    except ValueError:
        raise SpecError(
            f"{excerpt(text)} is ambiguous in a file whose decimal mark is '{mark or '.'}'. "
            "Use that mark throughout, and no thousands separator."
        ) from None
