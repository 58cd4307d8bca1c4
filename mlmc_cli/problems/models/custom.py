"""A model written out in the spec."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema, model_validator

from mlmc_cli.engine.symbolic import TIME, Stepwise, variables
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.expressions.names import check_name, named_numbers
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.draws import read_starts
from mlmc_cli.problems.fields import LOOSE_SPELLING, NUMERIC_OR_LIST, Formula, Unbounded, read_text
from mlmc_cli.problems.models.base import Model
from mlmc_cli.problems.noise import Correlation, Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import MOST_DIMENSIONS, Row, Sde, state_symbols
from mlmc_cli.problems.structure import with_square_root_found


def _read_row(row: Any) -> str | list[str]:
    return list(map(read_text, row)) if isinstance(row, list) else read_text(row)


_RowText = Annotated[
    str | list[str],
    BeforeValidator(_read_row),
    NUMERIC_OR_LIST,
]


_OR_ALONE = WithJsonSchema({"type": ["object", "array", "number", "string"]})


def _checked_walls(walls: list[float]) -> list[float]:
    if len(walls) != 2 or not walls[0] < walls[1]:
        raise SpecError("Give the walls as [low, high], with low below high. Either may be inf.")
    return walls


@register
class Custom(Model):
    """Any equation, written as expressions of the state, the parameters and t."""

    name = "custom"
    parameters: dict[str, Formula] = {}
    """Named numbers, like those at the top level."""
    state: dict[str, Formula]
    """The components' names and starting values. A start may use `normal(mean, sd)`,
    `uniform(low, high)` and `exponential(mean)`."""
    drift: Annotated[dict[str, Formula], _OR_ALONE] = {}
    """An expression for each component; 0 where left out. With one component, the expression
    alone will do."""
    diffusion: Annotated[dict[str, _RowText], _OR_ALONE] = {}
    """For each component, a row with a column per Brownian motion, or one expression for a
    Brownian motion of its own; 0 where left out."""
    correlation: Correlation = 0.0
    """Between the Brownian motions, shared columns first: one number, or a matrix."""
    calculus: Annotated[Literal["ito", "stratonovich"], LOOSE_SPELLING] = "ito"
    """How the noise terms are read."""
    reflect: dict[str, Annotated[list[Unbounded], AfterValidator(_checked_walls)]] = {}
    """Reflecting walls for a component, as [low, high]. Either may be `inf` or `-inf`."""

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, entries: dict[str, Any]) -> dict[str, Any]:
        state, entries = entries.get("state"), dict(entries)
        if state is not None and not isinstance(state, dict):
            raise SpecError("Name each component with its start, as in {y: 1, z: 0}.", "state")
        for key in "drift", "diffusion":
            if isinstance(state, dict) and not isinstance(entries.get(key, {}), dict | None):
                if len(state) != 1 and str(entries[key]) not in ("0", "0.0"):
                    example = ", ".join(f"{name}: ..." for name in list(state)[:3])
                    raise SpecError(f"Give one for each component, as in {{{example}}}.", key)
                entries[key] = dict.fromkeys(state, entries[key])
        return entries

    def equation(self) -> Sde:
        self._check_names()
        symbols = dict(zip(self.state, state_symbols(len(self.state)), strict=True))
        start, random_start = read_starts(self.state, named_numbers(), self.reflect)
        scope = Scope(symbols, named_numbers())
        drift = [
            scope.number(self.drift.get(name, "0"), f"drift.{name}", clip_roots=True)
            for name in start
        ]
        diffusion, motions = self._diffusion(scope)
        sde = Sde(
            start=start,
            drift=drift,
            diffusion=diffusion,
            noise=Noise(motions, self.correlation),
            formulas=scope.formulas,
            random_start=random_start,
            walls={
                symbols[name]: (low, high)
                for name, (low, high) in self.reflect.items()
                if math.isfinite(low) or math.isfinite(high)
            },
        )
        return with_square_root_found(_in_ito_form(sde) if self.calculus == "stratonovich" else sde)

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
                rows.append(
                    {
                        k: scope.number(text, f"{key}.{k}", clip_roots=True)
                        for k, text in enumerate(row)
                    }
                )
            else:
                coefficient = scope.number(row, key, clip_roots=True)
                rows.append({motions: coefficient})
                motions += matrix or coefficient != 0  # a matrix has a row for it even so
        if motions > MOST_DIMENSIONS:
            raise SpecError(f"The limit is {MOST_DIMENSIONS:,} Brownian motions.", "diffusion")
        return rows, motions

    def _check_names(self) -> None:
        if not 1 <= len(self.state) <= MOST_DIMENSIONS:
            raise SpecError(f"Name from 1 to {MOST_DIMENSIONS:,} components, the limit.", "state")
        for name in self.state:
            check_name(name, f"state.{name}")
        for section in "drift", "diffusion", "reflect":
            for name in getattr(self, section):
                if name not in self.state:
                    message = f"{excerpt(name)} is not in state. {suggestion(name, self.state)}"
                    raise SpecError(message, f"{section}.{name}")


def _in_ito_form(sde: Sde) -> Sde:
    for coefficient in sde.noise_coefficients:
        if any(variables(step) - {TIME} for step in coefficient.atoms(Stepwise)):
            raise SpecError(
                "A diffusion that jumps with the state has no Itô form with an ordinary drift. "
                "Smooth the jump, as with tanh, or write the equation for calculus: ito.",
                "calculus",
            )
    drift = [own + term for own, term in zip(sde.drift, sde.ito_corrections, strict=True)]
    return replace(sde, drift=drift)
