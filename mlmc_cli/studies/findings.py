"""What a study is given, and what it returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from mlmc_cli.choice.case import Case
from mlmc_cli.driver.source import Source
from mlmc_cli.errors import SpecError
from mlmc_cli.rows import Tables
from mlmc_cli.sampling.hierarchy import Stated
from mlmc_cli.sampling.source import StoredSource
from mlmc_cli.spec.schema import Spec

SpecSource = Source[Stated[Spec]]
SdeSource = StoredSource[Case[Spec]]


@dataclass(frozen=True)
class Findings:
    """What a study returns for one case: its tables, its warnings and its verdict."""

    tables: Tables
    warnings: Sequence[str] = field(default_factory=tuple)
    converged: bool = True
    case: Stated[Spec] | None = None  # with the method that was used, if the study changed it


def fastest(source: SpecSource) -> SpecSource:
    """The source for a study that wants the answer, and not the levels."""
    return source.of(source.hierarchy.fastest)


def of_equation(source: SpecSource, study: str) -> SdeSource:
    """The source, for a study that needs the paths of a differential equation."""
    if not isinstance(source.hierarchy, Case):
        raise SpecError(f"{study} needs the paths of an sde, and a sampler gives numbers alone.")
    return cast(SdeSource, source)


def cell(value: Any) -> Any:
    """A plain Python value for a table. What is not finite is left empty."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def whole(amount: float) -> int | float:
    """A count of work without a decimal point, where it is whole."""
    return int(amount) if amount == int(amount) and amount < 2**63 else amount


def listed(levels: Sequence[int]) -> str:
    """`level 3`, `levels 3, 5` or `levels 3 to 8`."""
    if len(levels) > 2 and levels[-1] - levels[0] == len(levels) - 1:
        return f"levels {levels[0]} to {levels[-1]}"
    return f"level{'s' * (len(levels) > 1)} {', '.join(map(str, levels))}"
