"""A model written out in the spec."""

import math
from collections import Counter
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, WithJsonSchema, model_validator

from mlmc_cli.engine.symbolic import TIME, Expr, Stepwise, parts, variables
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.expressions.arrays import NEAREST, WRAP
from mlmc_cli.expressions.names import named_numbers
from mlmc_cli.expressions.parser import MANY_COMPONENTS
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.components import Components, Given
from mlmc_cli.problems.draws import read_starts
from mlmc_cli.problems.fields import LOOSE_SPELLING, Formula, Formulas, Unbounded, clean_word
from mlmc_cli.problems.models.base import Model
from mlmc_cli.problems.models.reaction_text import jump_of, reactions_in
from mlmc_cli.problems.noise import Correlation, Noise
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.sde import MOST_DIMENSIONS, Row, Sde, state_symbols
from mlmc_cli.problems.structure import with_square_root_found

_OR_ALONE = WithJsonSchema({"type": ["object", "array", "number", "string"]})


_OTHER_ENDS = {
    **dict.fromkeys(("periodic", "circular", "cyclic", "ring", "roll"), WRAP),
    **dict.fromkeys(("neumann", "edge", "clamp", "clip", "reflect", "reflecting"), NEAREST),
    **dict.fromkeys(("dirichlet", "zero", "fixed", "constant"), "the value there, such as 0"),
}


def _checked_walls(walls: list[float]) -> list[float]:
    if len(walls) != 2 or not walls[0] < walls[1]:
        raise SpecError("Give the walls as [low, high], with low below high. Either may be inf.")
    return walls


@register
class Custom(Model):
    """Any equation, written as expressions of the state, the parameters and t."""

    name = "custom"
    parameters: dict[str, Formulas] = {}
    """Named numbers, like those at the top level."""
    state: dict[str, Formulas]
    """The components' names and starting values. A start may use `normal(mean, sd)`,
    `uniform(low, high)` and `exponential(mean)`. A key such as `u[1..N]` declares an array, whose
    start may use the index `i`, or be a list."""
    drift: Annotated[dict[str, Formula], _OR_ALONE] = {}
    """An expression for each component; 0 where left out. With one component, the expression
    alone will do. The key `u[i]` serves a whole array, and one such as `u[1]` overrules it."""
    diffusion: Annotated[dict[str, Formulas], _OR_ALONE] = {}
    """For each component, a row with a column per Brownian motion, or one expression for a
    Brownian motion of its own; 0 where left out."""
    correlation: Correlation = 0.0
    """Between the Brownian motions, shared columns first: one number, or a matrix."""
    calculus: Annotated[Literal["ito", "stratonovich"], LOOSE_SPELLING] = "ito"
    """How the noise terms are read."""
    reflect: dict[str, Annotated[list[Unbounded], AfterValidator(_checked_walls)]] = {}
    """Reflecting walls for a component, as [low, high]. Either may be `inf` or `-inf`."""
    ends: dict[str, Formula] | None = None
    """What lies beyond an array's ends: `wrap`, `nearest` or an expression."""
    reactions: dict[str, Formulas] | None = None
    """From `A + 2 B -> C` to its constant k, for the rate k·A·B(B − 1)/2. `0` is nothing, and `<->`
    takes two constants. After the arrow `=>`, the expression is the whole rate."""

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, entries: dict[str, Any]) -> dict[str, Any]:
        state, entries = entries.get("state"), dict(entries)
        if state is not None and not isinstance(state, dict):
            raise SpecError("Name each component with its start, as in {y: 1, z: 0}.", "state")
        if not isinstance(entries.get("reactions", {}), dict | None):
            raise SpecError(
                "Give each reaction a line with its constant and no dash, as in A + B -> C: 0.1.",
                "reactions",
            )
        state = state and dict.fromkeys(str(key).partition("[")[0].strip() for key in state)
        if isinstance(entries.get("ends"), str) and state:
            arrays = [key.partition("[")[0].strip() for key in entries["state"] if "[" in key]
            entries["ends"] = dict.fromkeys(arrays, entries["ends"])
        for key in "drift", "diffusion":
            if isinstance(state, dict) and not isinstance(entries.get(key, {}), dict | None):
                if len(state) != 1 and str(entries[key]) not in ("0", "0.0"):
                    example = ", ".join(f"{name}: ..." for name in list(state)[:3])
                    raise SpecError(f"Give one for each component, as in {{{example}}}.", key)
                entries[key] = dict.fromkeys(state, entries[key])
        return entries

    def equation(self) -> Sde:
        components = Components(self.state)
        symbols = dict(zip(components.names, state_symbols(len(components.names)), strict=True))
        walls = {name: own.entry for name, own in components.of("reflect", self.reflect).items()}
        start, random_start = read_starts(self._starts(components), named_numbers(), walls)
        ends = self._ends(components)
        scope = Scope(symbols, named_numbers(), ends=ends)
        scope.shares_sums = len(symbols) > MANY_COMPONENTS
        drifts = components.of("drift", self.drift)
        drift = [
            _coefficient(scope, name, drifts.get(name, Given(f"drift.{name}", "0", {})))
            for name in start
        ]
        diffusion, motions = self._diffusion(scope, components)
        sde = Sde(
            start=start,
            drift=drift,
            diffusion=diffusion,
            noise=Noise(motions, self.correlation),
            ends=ends,
            formulas=scope.formulas,
            random_start=random_start,
            walls={
                symbols[name]: (low, high)
                for name, (low, high) in walls.items()
                if math.isfinite(low) or math.isfinite(high)
            },
        )
        sde = _in_ito_form(sde) if self.calculus == "stratonovich" else sde
        if not self.reactions:
            return with_square_root_found(sde)
        scope.index = {}
        return replace(
            sde, jumps=[jump_of(each, sde, scope) for each in reactions_in(self.reactions)]
        )

    def _starts(self, components: Components) -> dict[str, Given]:
        given = components.of("state", self.state)
        for name in components.names:
            if name not in given:
                raise SpecError(f"{name} has no start. Declare the array from 1 on.", "state")
        counts, taken = Counter(own.key for own in given.values()), Counter[str]()
        starts = {name: given[name] for name in components.names}
        for name, own in starts.items():
            if isinstance(own.entry, list):
                if len(own.entry) != counts[own.key] or not own.bound:
                    stem = name.partition("[")[0]
                    message = (
                        f"Its {len(own.entry)} starts need the key {stem}[1..{len(own.entry)}]."
                    )
                    raise SpecError(message, own.key)
                starts[name] = own._replace(entry=own.entry[taken[own.key]])
                taken[own.key] += 1
        return starts

    def _ends(self, components: Components) -> dict[str, str]:
        ends = {}
        for name, text in (self.ends or {}).items():
            if name not in components.lengths:
                hint = suggestion(name, components.lengths) if components.lengths else ""
                raise SpecError(
                    f"{excerpt(name)} is no array of state. {hint}".strip(), f"ends.{name}"
                )
            word = clean_word(text)
            ends[name] = word if word in (WRAP, NEAREST) else text
            if word in _OTHER_ENDS and text not in (*named_numbers(), *self.state):
                raise SpecError(f"Write {_OTHER_ENDS[word]}.", f"ends.{name}")
        return ends

    def _diffusion(self, scope: Scope, components: Components) -> tuple[list[Row], int]:
        lengths = {len(row) for row in self.diffusion.values() if isinstance(row, list)}
        if len(lengths) > 1:
            raise SpecError(
                f"The rows have different lengths, {sorted(lengths)}. Give every row one column "
                "for each Brownian motion, and write decimals with a point.",
                "diffusion",
            )
        motions, matrix = max(lengths, default=0), isinstance(self.correlation, list)
        given = components.of("diffusion", self.diffusion)
        rows: list[Row] = []
        for name in components.names:
            own = given.get(name, Given("", [], {}))
            if isinstance(own.entry, list):
                columns = (Given(f"{own.key}.{k}", b, own.bound) for k, b in enumerate(own.entry))
                rows.append({k: _coefficient(scope, name, b) for k, b in enumerate(columns)})
            else:
                coefficient = _coefficient(scope, name, own)
                rows.append({motions: coefficient})
                motions += matrix or coefficient != 0  # a matrix has a row for it even so
        if motions > MOST_DIMENSIONS:
            raise SpecError(f"The limit is {MOST_DIMENSIONS:,} Brownian motions.", "diffusion")
        return rows, motions


def _coefficient(scope: Scope, name: str, given: Given) -> Expr:
    scope.index = given.bound
    return scope.number(given.entry, given.key, clip_roots=True, of=name if given.bound else "")


def _in_ito_form(sde: Sde) -> Sde:
    for coefficient in sde.noise_coefficients:
        if any(variables(step) - {TIME} for step in parts(coefficient, Stepwise)):
            raise SpecError(
                "A diffusion that jumps with the state has no Itô form with an ordinary drift. "
                "Smooth the jump, as with tanh, or write the equation for calculus: ito.",
                "calculus",
            )
    drift = [own + term for own, term in zip(sde.drift, sde.ito_corrections, strict=True)]
    return replace(sde, drift=drift)
