"""The names in a spec's `statistics`."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.problems.fields import NUMERIC, read_number, read_text, squashed

MOST_STATISTICS = 100
_PLAIN = {"mean": "mean", "variance": "variance", "sd": "sd", "median": "quantile(0.5)"}
_PLAIN |= dict.fromkeys(("std", "stdev", "stddev", "standarddeviation"), "sd")
_ALL_KINDS = (
    "There are five kinds, as in statistics: [mean, variance, sd, quantile(0.25), "
    "shortfall(0.99)]. Each comes with its standard error, and others follow from them."
)
_HINTS = {
    "var": "Write variance, or quantile(0.99) for a value at risk.",
    **dict.fromkeys(("percentile", "valueatrisk", "quantiles", "q", "p"), "Write quantile(0.99)."),
    **dict.fromkeys(("cvar", "es", "expectedshortfall", "tvar"), "Write shortfall(0.99)."),
    **dict.fromkeys(
        ("skewness", "skew", "kurtosis", "moment"),
        "For other moments, name outputs, as in value: {third: x^3}.",
    ),
    **dict.fromkeys(
        ("min", "max", "minimum", "maximum", "range"),
        "The extremes of samples have no limit. Write quantile(0.001) or quantile(0.999).",
    ),
    **dict.fromkeys(
        ("histogram", "hist", "pdf", "density", "cdf", "ecdf", "distribution"),
        "For the whole law, write payoff: {type: cdf, of: x, at: [90, 100, 110]}.",
    ),
    **dict.fromkeys(
        ("cov", "covariance", "correlation"),
        "Name outputs for it, as in value: {a: x1, b: x2, ab: x1*x2}.",
    ),
}


def _read_statistic(value: Any) -> str:
    if isinstance(value, dict):
        raise SpecError(f"List them, each with its level in brackets. {_ALL_KINDS}")
    text = read_text(value).strip()
    word, _, rest = text.partition("(")
    word = squashed(word)
    if word in _PLAIN and not rest:
        return _PLAIN[word]
    if word not in ("quantile", "shortfall"):
        hint = _HINTS.get(word.rstrip("0123456789"), _ALL_KINDS)
        raise SpecError(f"Unknown statistic {excerpt(text)}. {hint}")
    if not rest.endswith(")") or "," in rest or "=" in rest:
        raise SpecError(f"Give it one level, as in {word}(0.99), and list it again for another.")
    if not 0 < (level := read_number(rest[:-1])) < 1:
        raise SpecError(
            f"The level must lie between 0 and 1, as in {word}(0.99), and not {level:g}."
        )
    return f"{word}({level:.15g})"


StatisticName = Annotated[str, BeforeValidator(_read_statistic), NUMERIC]


def kind_and_level(name: str) -> tuple[str, float]:
    """Such as ("quantile", 0.99). The level of a statistic that has none is 0."""
    kind, _, rest = name.partition("(")
    return kind, float(rest[:-1] or 0)
