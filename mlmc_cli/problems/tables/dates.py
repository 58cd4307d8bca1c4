"""Tenors and calendar dates as a table's points."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.problems.tables.cells import is_date, is_tenor, years_in

_SPELLINGS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y"),
    *(f"%{a}{s}%{b}{s}%{y}" for s in "/-" for y in "Yy" for a, b in ("dm", "md")),
    *(f"%d{s}%{b}{s}%{y}" for s in ("-", " ", "/", "") for b in "bB" for y in "Yy"),
    *(f"%{b} %d{s} %Y" for b in "bB" for s in (",", "")),
)
_TIME_OF_DAY = re.compile(
    r"[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d*)?))?(?: ?([AP]M)|Z|[-+]\d\d:?\d\d)?$"
)
_DIGITS_ALONE = re.compile(r"(19|20|21)\d{6}")


class BadPoint(SpecError):
    """`place` counts the points from 0."""

    def __init__(self, message: str, place: int) -> None:
        super().__init__(message)
        self.place = place


class Calendar(NamedTuple):
    """A table's `origin` and `unit`."""

    origin: datetime | None = None
    unit: str | None = None

    def is_dated(self, text: str) -> bool:
        return is_date(text) or bool(self.origin and _DIGITS_ALONE.fullmatch(text))

    def converts(self, text: str) -> bool:
        return is_tenor(text) or self.is_dated(text)

    def points(self, texts: Sequence[str], number_in: Callable[[str], float]) -> list[float]:
        """Tenors and dates become years of 365 days, or days."""
        dated = {place: text for place, text in enumerate(texts) if self.is_dated(text)}
        if dated and not self.origin:
            place, text = next(iter(dated.items()))
            raise BadPoint(
                f"{excerpt(text)} is a date or a time of day. Give the table the date that is time "
                "0, as in origin: 2027-01-01, or write a number.",
                place,
            )
        dates, in_a_year = _dates(dated), 365 if self.unit == "days" else 1
        found = []
        for place, text in enumerate(texts):
            if self.origin and place in dates:
                found.append((dates[place] - self.origin) / timedelta(days=365 // in_a_year))
            elif is_tenor(text):
                found.append(round(years_in(text) * in_a_year, 14))
            else:
                try:
                    found.append(number_in(text))
                except SpecError as error:
                    raise BadPoint(str(error), place) from None
        return found

    def check_use(self, texts: Sequence[str]) -> None:
        """A key that would change nothing was meant to do something else."""
        if self.origin and not any(map(self.is_dated, texts)):
            raise SpecError(
                "No point is a date, so origin changes nothing. Remove it. From a spreadsheet, "
                "save the dates as text such as 2027-01-31."
            )
        if self.unit == "days" and not any(map(self.converts, texts)):
            raise SpecError(
                "unit is for dates and tenors, and plain numbers stay as they are. Remove it. For "
                "points in days and a model in years, call the table as f(365*t)."
            )


def read_date(text: str) -> datetime:
    return _dates({0: text})[0]


def _dates(texts: dict[int, str]) -> dict[int, datetime]:
    """All of them have one spelling, so a day past the 12th shows where the month is."""
    if not texts:
        return {}
    readings = [_as_far_as_spelt(spelling, texts) for spelling in _SPELLINGS]
    first = max(readings, key=len)
    if (place := next((n for n in texts if n not in first), None)) is not None:
        raise BadPoint(
            f"{excerpt(texts[place])} is no date, or is not spelt as those before it. Write each "
            "as 2027-01-31.",
            place,
        )
    for other in (each for each in readings if len(each) == len(first) and each != first):
        place = next(n for n in texts if first[n] != other[n])
        raise BadPoint(
            f"Nothing shows which part of {excerpt(texts[place])} is the month. Write it as "
            f"{first[place]:%Y-%m-%d} or {other[place]:%Y-%m-%d}, and the others likewise.",
            place,
        )
    return first


def _as_far_as_spelt(spelling: str, texts: dict[int, str]) -> dict[int, datetime]:
    found = {}
    with suppress(ValueError):
        for place, text in texts.items():
            clock = _TIME_OF_DAY.search(text)
            hours, minutes, seconds = map(float, clock.groups("0")[:3]) if clock else (0, 0, 0)
            if clock and clock[4]:
                hours = hours % 12 + 12 * (clock[4] == "PM")
            day = datetime.strptime(text[: clock.start()] if clock else text, spelling)
            found[place] = day + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return found
