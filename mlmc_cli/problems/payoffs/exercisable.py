"""The entry `exercise`, for the payoffs that take it. `problems/exercise.py` has its meaning."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, WithJsonSchema

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.dates import read_dates, times_of
from mlmc_cli.problems.fields import clean_word
from mlmc_cli.problems.payoffs.base import Payoff

AMERICAN = "american"
FIRST_COUNT = 32  # of even dates, which stand for all times until a run finds that it needs more


def _read_exercise(value: Any) -> int | list[float] | str:
    word = clean_word(value)
    if word in (AMERICAN, "european"):
        return AMERICAN if word == AMERICAN else 1
    if word in ("bermudan", "true", "yes", "early"):
        raise SpecError("List the times, give a number n for T/n, 2T/n, ..., T, or write american.")
    return read_dates(value)


class Exercisable(Payoff):
    """A payoff with the entry `exercise`."""

    early: Annotated[
        int | list[float] | Literal["american"] | None,
        PlainValidator(lambda value: value if value is None else _read_exercise(value)),
        WithJsonSchema({"type": ["number", "string", "array", "object"]}),
    ] = Field(None, alias="exercise")
    """When the holder may stop: a list of times, a number n for T/n, 2T/n, ..., T, or `american`
    for any time."""

    def listed_dates(self, horizon: float) -> tuple[float, ...]:
        """They are empty unless one of them is before the horizon."""
        if isinstance(self.early, str):
            return (0.0, *times_of(FIRST_COUNT, horizon))
        dates = sorted(set(times_of(self.early, horizon, "exercise"))) if self.early else []
        return tuple(dates) if dates and dates[0] < horizon else ()
