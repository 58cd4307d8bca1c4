"""A drawn problem, with its reference values and the tolerance that follows from them."""

from dataclasses import dataclass

import numpy as np

from validation.generator.draft import Draft, Number
from validation.generator.features import build
from validation.reference import Row, solve

ATTEMPTS = 3
# A spread or a value below this share of its natural size is taken for 0.
NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Problem:
    """A spec, and the reference's rows for it. `eps` is what the product is asked for."""

    draft: Draft
    seed: str
    rows: list[Row]
    eps: float
    effort: float

    @property
    def spec(self) -> dict:
        """The spec, with its tolerance, as a user would run it."""
        return {**self.draft.spec, "estimate": {"eps": self.eps}}


def moved_number(draft: Draft) -> Number | None:
    """Gives the number that the derivative is taken by, if there is one."""
    return draft.numbers.get(draft.features["derivative"])


def reference_rows(draft: Draft, effort: float = 1, seed: int = 0) -> list[Row]:
    """Asks the reference, and tells it the scale of the derivative's number."""
    number = moved_number(draft)
    return solve(draft.spec, effort, seed, number.scale if number else None)


def make_problem(features: dict[str, str], seed: str, effort: float = 1) -> Problem | None:
    """Draws numbers until the answer is worth checking, or gives up and returns None."""
    for attempt in range(ATTEMPTS):
        numbers_seed = f"{seed} {attempt}"
        draft = build(features, numbers_seed)
        rows = reference_rows(draft, effort)
        if _is_worth_checking(draft, rows):
            eps = min(_tolerance(draft, row) for row in rows if _has_spread(draft, row))
            return Problem(draft, numbers_seed, rows, float(f"{eps:.2g}"), effort)
    return None


def _tolerance(draft: Draft, row: Row) -> float:
    """Gives about 1% of a value or 3% of a derivative, within limits that the spread sets."""
    natural = _natural_size(draft, row)
    if moved_number(draft):
        return max(0.03 * abs(row.value), 0.01 * natural)
    return np.clip(0.01 * abs(row.value), 0.005 * natural, 0.02 * natural)


def _natural_size(draft: Draft, row: Row) -> float:
    """Gives the outcome's spread in the units of the row."""
    spread = row.spread**2 if row.statistic == "variance" else row.spread
    number = moved_number(draft)
    return spread / number.scale if number else spread


def _has_spread(draft: Draft, row: Row) -> bool:
    return row.spread > NEGLIGIBLE * min(draft.spread, 1)


def _is_worth_checking(draft: Draft, rows: list[Row]) -> bool:
    if moved_number(draft) and any(row.is_on_atom for row in rows):
        return False
    return any(
        _has_spread(draft, row) and abs(row.value) > NEGLIGIBLE * _natural_size(draft, row)
        for row in rows
    )
