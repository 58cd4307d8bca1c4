"""A Matplotlib style, read into its settings, so that the record of a run needs no file."""

import ast
import re
from pathlib import Path
from typing import Any

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.problems.fields import read_text
from mlmc_cli.problems.text import decoded

_MOST_BYTES = 200_000
_OF_A_CYCLE = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load),
    *(ast.Constant, ast.List, ast.Tuple, ast.BinOp, ast.Add, ast.Mult),
)


def read_style(entry: Any) -> dict[str, str]:
    """From a mapping, a file's path or the name of one of Matplotlib's own styles."""
    if isinstance(entry, dict):
        settings = {key: _as_in_a_file(value) for key, value in entry.items()}
    else:
        settings = _settings_in(_file_of(read_text(entry)))
    check_style(settings)
    return settings


def check_style(settings: dict[str, str]) -> None:
    """Raises a SpecError for a setting that Matplotlib does not know or take."""
    from matplotlib import RcParams, rcParamsDefault

    for key, value in settings.items():
        if key not in rcParamsDefault:
            raise SpecError(f"{excerpt(key)} is no setting. {suggestion(key, rcParamsDefault)}")
        if key in ("axes.prop_cycle", "path.effects") and not _is_plain_data(value):
            # Matplotlib would evaluate it as Python, and a spec loads no code.
            raise SpecError(f"{key} takes plain lists, as in cycler(color=['k', 'r']).")
        try:
            RcParams({key: value})
        except (ValueError, TypeError, RuntimeError) as error:
            raise SpecError(f"Matplotlib does not take {key}: {value} ({error}).") from None


def _as_in_a_file(value: Any) -> str:
    return ", ".join(map(read_text, value)) if isinstance(value, list) else read_text(value)


def _file_of(name: str) -> Path:
    from matplotlib import get_data_path

    own = {path.stem: path for path in sorted(Path(get_data_path(), "stylelib").glob("[!_]*"))}
    if name in own or Path(name).suffix:
        return own.get(name, Path(name))
    raise SpecError(
        f"{excerpt(name)} is no file such as paper.mplstyle, and no style of Matplotlib's. "
        f"{suggestion(name, own)}"
    )


def _settings_in(path: Path) -> dict[str, str]:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path}: {error.strerror or error}. Check the path.") from None
    if len(data) > _MOST_BYTES:
        raise SpecError(f"{path} is too large for a style. Check the path.")
    settings = {}
    for number, line in enumerate(decoded(data)[0].splitlines(), 1):
        key, colon, value = re.sub(r"""("[^"]*"|'[^']*')|#.*""", r"\1", line).partition(":")
        if key.strip() and not colon:
            raise SpecError(f"Line {number} of {path} is no setting. Write it as font.size: 9.")
        if colon:
            settings[key.strip()] = value.strip().removeprefix('"').removesuffix('"')
    if not settings:
        raise SpecError(f"{path} has no settings. Write some, such as font.size: 9.")
    return settings


def _is_plain_data(text: str) -> bool:
    try:
        nodes = list(ast.walk(ast.parse(text or "[]", mode="eval")))
    except (SyntaxError, ValueError):
        return False
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    return names <= {"cycler"} and all(isinstance(node, _OF_A_CYCLE) for node in nodes)
