"""A model written out in the spec."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from mlmc_cli.errors import SpecError, excerpt, suggestion, under
from mlmc_cli.expressions.parser import NAME, RESERVED, parse_number
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.fields import NUMERIC_OR_LIST, Formula, read_text
from mlmc_cli.problems.models.base import Model
from mlmc_cli.problems.noise import Correlation, Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import MOST_DIMENSIONS, Row, Sde, state_symbols


def _read_row(row: Any) -> str | list[str]:
    return list(map(read_text, row)) if isinstance(row, list) else read_text(row)


_RowText = Annotated[
    str | list[str],
    BeforeValidator(_read_row),
    NUMERIC_OR_LIST,
]


@register
class Custom(Model):
    """Any equation, written as expressions of the state, the parameters and t."""

    name = "custom"
    parameters: dict[str, Formula] = {}
    """Named numbers. Each may use those before it."""
    state: dict[str, Formula]
    """The components' names and starting values."""
    drift: dict[str, Formula] = {}
    """An expression for each component; 0 where left out."""
    diffusion: dict[str, _RowText] = {}
    """For each component, a row with a column per Brownian motion, or one expression for a
    Brownian motion of its own; 0 where left out."""
    correlation: Correlation = 0.0
    """Between the Brownian motions, shared columns first: one number, or a matrix."""

    def equation(self) -> Sde:
        self._check_names()
        parameters: dict[str, float] = {}
        for name, text in self.parameters.items():
            with under(f"parameters.{name}"):
                parameters[name] = parse_number(text, parameters)
        start = {}
        for name, text in self.state.items():
            with under(f"state.{name}"):
                start[name] = parse_number(text, parameters)
        scope = Scope(dict(zip(start, state_symbols(len(start)), strict=True)), parameters)
        drift = [scope.number(self.drift.get(name, "0"), f"drift.{name}") for name in start]
        diffusion, motions = self._diffusion(scope)
        return Sde(
            start=start,
            drift=drift,
            diffusion=diffusion,
            noise=Noise(motions, self.correlation),
            parameters=parameters,
            formulas=scope.formulas,
        )

    def _diffusion(self, scope: Scope) -> tuple[list[Row], int]:
        lengths = {len(row) for row in self.diffusion.values() if isinstance(row, list)}
        if len(lengths) > 1:
            raise SpecError(
                f"The rows have different lengths, {sorted(lengths)}. Give every row one column "
                "for each Brownian motion, and write decimals with a point.",
                "diffusion",
            )
        motions, matrix = max(lengths, default=0), isinstance(self.correlation, list)
        rows: list[Row] = []
        for name in self.state:
            row, key = self.diffusion.get(name, []), f"diffusion.{name}"
            if isinstance(row, list):
                rows.append({k: scope.number(text, f"{key}.{k}") for k, text in enumerate(row)})
            else:
                coefficient = scope.number(row, key)
                rows.append({motions: coefficient})
                motions += matrix or coefficient != 0  # a matrix has a row for it even so
        if motions > MOST_DIMENSIONS:
            raise SpecError(f"The limit is {MOST_DIMENSIONS:,} Brownian motions.", "diffusion")
        return rows, motions

    def _check_names(self) -> None:
        if not 1 <= len(self.state) <= MOST_DIMENSIONS:
            raise SpecError(f"Name from 1 to {MOST_DIMENSIONS:,} components, the limit.", "state")
        for section, names in ("parameters", self.parameters), ("state", self.state):
            for name in names:
                if not NAME.fullmatch(name):
                    reason = "is no name. Use letters, digits and _, with a letter first"
                elif name in RESERVED:
                    reason = "has a meaning in expressions already. Choose another name"
                elif section == "parameters" and name in (*self.state, "x"):
                    reason = "stands for the state already. Choose another name"
                else:
                    continue
                raise SpecError(f"{excerpt(name)} {reason}.", f"{section}.{name}")
        for section, keys in ("drift", self.drift), ("diffusion", self.diffusion):
            for name in keys:
                if name not in self.state:
                    message = f"{excerpt(name)} is not in state. {suggestion(name, self.state)}"
                    raise SpecError(message, f"{section}.{name}")
