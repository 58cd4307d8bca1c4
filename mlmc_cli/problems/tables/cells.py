"""What a table's cell holds: a number, a tenor or a date."""

import re
from collections.abc import Iterable

from mlmc_cli.errors import SpecError, excerpt

_TIDY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)? ?%?")
_DATE = re.compile(
    r"(\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\2\d{1,4}|\d\d? ?[A-Za-z]{3,9} ?\d{4}"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4})([ T]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?"
)
_PERIOD = re.compile(
    r"(\d+(?:\.\d+)?) ?(?:(d)(?:ays?)?|(w)(?:ks?|eeks?)?|(m)(?:o|ths?|onths?)?|(y)(?:rs?|ears?)?) ?"
)
_TENOR = re.compile(f"(?:{_PERIOD.pattern})+")
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_NAMED_TENORS = {"spot": 0, "on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sw": 7}  # days
_FAULT = re.compile(r"#[A-Z/0]+[!?]|#N/A.*|#NV|(?i:n/?a|nan|nat|null|none)|[-?]+")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def tidy(text: str) -> str:
    return text.translate(_TIDY).strip().strip("'\u200b\ufeff").strip()


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text)) and not _GROUPED["."].fullmatch(text)


def is_number(text: str) -> bool:
    return bool(_NUMERIC.fullmatch(text)) and not is_date(text)


def is_tenor(text: str) -> bool:
    return text.lower() in _NAMED_TENORS or bool(_TENOR.fullmatch(text.lower()))


def is_point(text: str) -> bool:
    return is_number(text) or is_tenor(text) or is_date(text)


def is_fault(text: str) -> bool:
    """Whether it is what a spreadsheet or a program writes for a number that it does not have."""
    return bool(_FAULT.fullmatch(text))


def years_in(tenor: str) -> float:
    if (days := _NAMED_TENORS.get(tenor.lower())) is not None:
        return days / 365
    periods = _PERIOD.findall(tenor.lower())
    return sum(float(count) * _YEARS["".join(unit)] for count, *unit in periods)


def may_be_thousands(text: str) -> bool:
    return bool(_GROUPED["."].fullmatch(text))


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


def number_in(text: str, mark: str, is_declared: bool = False) -> float:
    """`mark` is the file's decimal mark, which the spec may have declared. 5% is 0.05."""
    if not text:
        raise SpecError("A cell is empty. Fill it in, or remove its row.")
    if is_date(text) or is_tenor(text):
        raise SpecError(
            f"{excerpt(text)} is a date or a tenor, and a value must be a number. Name the points' "
            "column and the values', as in columns: [first, second]."
        )
    if not is_number(text):
        raise SpecError(f"{excerpt(text)} is no number. Write one, or remove its row.")
    bare = re.sub(r"(?<=\d)[ '](?=\d{3}(\D|$))", "", text.rstrip(" %"))
    if not mark and "," in bare:
        raise SpecError(
            f"{excerpt(text)} is ambiguous: its comma may mark decimals or thousands. Write "
            f"{bare.replace(',', '.')} or {bare.replace(',', '')}, or give the table decimal: "
            f"comma "
            "or decimal: point."
        )
    whole, _, rest = bare.partition(mark or ".")
    other = _OTHER[mark or "."]
    try:
        if other in whole and not _GROUPED[other].fullmatch(whole):
            raise ValueError
        if (
            other in whole
            and not rest
            and whole.count(other) == 1
            and other == "."
            and not is_declared
        ):
            raise ValueError  # 1.234 among decimal commas may as well be a slip as a thousand
        exact = f"{whole.replace(other, '')}.{rest}" if rest else whole.replace(other, "")
        return float(exact) / 100 if text.endswith("%") else float(exact)
    except ValueError:
        raise SpecError(
            f"{excerpt(text)} is ambiguous in a file whose decimal mark is '{mark or '.'}'. "
            "Use that mark throughout. If a point marks thousands, give the table decimal: comma."
        ) from None
