"""A working line for each part of a spec, to show where no particular hint fits a mistake."""

from collections.abc import Sequence

TABLE = (
    "Write tables: {f: {points: [0, 1], values: [2, 3]}}, or tables: {f: {file: f.csv, columns: "
    "[first, second]}}, and then call it, as in f(t)."
)
SAMPLER = (
    "The function's own arguments go in options, as in options: {sigma: 0.2}. The rates are alpha "
    "and beta, and the factor between levels is refinement."
)
_JUMP = (
    "A jump is like {rate: 2, draws: {z: 'normal(0, 1)'}, update: {x: x + z}}. In place of rate, "
    "at: [0.5] gives times, and when: x > 1 a crossing in that direction."
)
_MODEL = (
    "A curve or a surface is a table: write tables: {f: {file: f.csv}} at the top level, and then "
    "f(t) in a coefficient. Events and reactions are jumps, as in jumps: "
    "[{when: x > 1, update: {x: 0}}, {rate: 2*x, update: {x: x - 1}}]."
)
_EUROPEAN = (
    "Several outputs and times are written {type: european, value: {a: x, b: x^2}, times: 10}."
)
_TOP = (
    "Measures of spread or risk are written statistics: [sd, quantile(0.99), shortfall(0.99)], "
    "and data is written tables: {f: {points: [0, 1], values: [2, 3]}}."
)


def example_for(path: Sequence[str], selected: str) -> str:
    """For the section in which the last key of `path` stands. `selected` is its model or type."""
    if len(path) == 1:
        return _TOP
    if "jumps" in path[:-1]:
        return _JUMP
    return (
        _EUROPEAN if selected == "european" else {"sde": _MODEL, "tables": TABLE}.get(path[0], "")
    )
