"""What a column's heading says about it, in a file or a DataFrame."""

import re

_OF_POINTS = (
    "t time times tenor tenors term maturity maturities expiry expiration date dates day days tag "
    "week weeks month months year years yearfrac tau ttm dte hour hours age strike strikes "
    "moneyness point points zeit datum laufzeit"
)
_OF_VALUES = "rate rates vol vols volatility sigma yield value values zero forward df discount"


def _first_word(heading: str) -> str:
    return next(iter(re.findall(r"[^\W\d_]+", heading.casefold())), "")


def names_points(heading: str) -> bool:
    return _first_word(heading) in _OF_POINTS.split() and not names_values(heading)


def names_values(heading: str) -> bool:
    return not {*re.findall(r"[a-z]+", heading.casefold())}.isdisjoint(_OF_VALUES.split())


def names_row_numbers(heading: str) -> bool:
    """As pandas, R and spreadsheets head them."""
    pattern = r"|#|X|\.\.\.1|Unnamed: \d+|level_0|(?i:index|row|rownames?|id|n[or]\.?)"
    return bool(re.fullmatch(pattern, heading))


def market_curve_in(words: str) -> str | None:
    """The `holds` that a title or a heading suggests."""
    if re.search(r"(?i)discount.?factor|\bdfs?\b", words):
        return "discount_factors"
    return "zero_rates" if re.search(r"(?i)\b(zero|spot.?rate|yield.?curve)", words) else None
