"""Starting values, which may be random."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlmc_cli.engine.symbolic import Expr, Symbol, variables
from mlmc_cli.errors import SpecError, under
from mlmc_cli.expressions.parser import parse_number
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.draws import Draws
from mlmc_cli.problems.sde import state_symbols
from mlmc_cli.problems.traits import RandomStart


def read_starts(
    texts: Mapping[str, str], numbers: Mapping[str, float], walls: Mapping[str, Sequence[float]]
) -> tuple[dict[str, float], RandomStart | None]:
    """Each component's start, which is the median of a random one."""
    draws, scope = Draws("start"), Scope({}, numbers)
    scope.special = draws.functions
    typical: dict[str, float] = {}
    random: dict[Symbol, Expr] = {}
    for symbol, (name, text) in zip(state_symbols(len(texts)), texts.items(), strict=True):
        key = f"state.{name}"
        if "(" in text:
            value = scope.number(text, key)
            values = draws.tried(value)
            random |= {symbol: value} if variables(value) else {}
        else:
            with under(key):
                values = np.array([parse_number(text, numbers)])
        if not np.isfinite(values).all():
            raise SpecError("Some of its draws give no finite number. Keep them in range.", key)
        low, high = walls.get(name, (-np.inf, np.inf))
        if values.min() < low or values.max() > high:
            raise SpecError(
                f"The start lies outside the walls [{low:g}, {high:g}]. Move it, or the walls.", key
            )
        typical[name] = float(np.median(values))
    return typical, RandomStart(random, draws.normals, draws.uniforms) if random else None
