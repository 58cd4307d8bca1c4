"""A checked statement, with its problem and the method chosen for it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

from mlmc_cli.choice.choosing import choose
from mlmc_cli.choice.derivative import Derivative
from mlmc_cli.choice.method import Method
from mlmc_cli.choice.reading import Reading
from mlmc_cli.choice.slips import slips
from mlmc_cli.choice.statement import Statement
from mlmc_cli.errors import excerpt
from mlmc_cli.problems.problem import Problem

S = TypeVar("S", bound=Statement)
S_co = TypeVar("S_co", bound=Statement, covariant=True)


@dataclass(frozen=True, eq=False)
class Case(Generic[S_co]):
    spec: S_co
    problem: Problem
    method: Method

    @staticmethod
    def of(spec: S) -> "Case[S]":
        problem = spec.problem()
        derivative = Derivative(spec, problem) if spec.derivative else None
        case = Case(spec, problem, choose(Reading(problem), spec, derivative, shortcuts=False))
        _ = case.method.stencil  # so that a number which cannot move is refused at once
        return case

    @staticmethod
    def described(description: Mapping[str, Any], seed: int) -> "Case[Statement]":
        """The case that has this description."""
        entries = {key: entry for key, entry in description.items() if key != "sharing"}
        case = Case.of(Statement.model_validate(entries | {"seed": seed}))
        return case.shared_by(description.get("sharing", ()))

    def shared_by(self, keys: Sequence[str]) -> "Case[S_co]":
        """The case whose outputs are the first derivatives by these keys, by this one's method."""
        specs = [self.spec.by([key]) for key in keys]
        sharing = tuple(Derivative(spec, self.problem) for spec in specs)
        return replace(self, method=replace(self.method, sharing=sharing))

    @cached_property
    def fastest(self) -> "Case[S_co]":
        """The case for a study that wants the answer, and not the levels."""
        case = replace(
            self,
            method=choose(self.method.reading, self.spec, self.method.derivative, shortcuts=True),
        )
        return self if case.description == self.description else case

    @cached_property
    def warnings(self) -> list[str]:
        declared = self.method.roughness
        return [
            *slips(self.spec, self.problem),
            *([declared.warning] if declared and declared.warning else []),
            *self.method.reading.warnings,
            *self.problem.functional.warnings,
        ]

    @property
    def in_words(self) -> str:
        """The problem in one line."""
        spec, formulas = self.spec, self.problem.formulas
        kind = [getattr(spec.payoff, entry, None) for entry in ("kind", "average", "name", "side")]
        entries = {key: getattr(spec.payoff, key, None) for key in ("strike", "barrier")}
        entries |= {
            key.removeprefix("payoff."): own.text
            for key, own in formulas.items()
            if key.count(".") == 1 and key.startswith("payoff.") and own.text != "0"
        }
        listed = "".join(
            f", {key} {_short(value)}" for key, value in entries.items() if value is not None
        )
        starts = [f"{name} = {value:g}" for name, value in self.problem.sde.start.items()]
        start = (
            "a random start"
            if self.problem.sde.random_start
            else ", ".join(starts[:4] + ["..."] * (len(starts) > 4))
        )
        rate = spec.payoff.discount_rate
        discount = f"discount rate {rate:g}" if rate else "no discount"
        payoff = " ".join(each for each in kind if isinstance(each, str))
        by = f"Derivative by {' and '.join(spec.derivative)}. " if spec.derivative else ""
        return (
            f"{by}Model {spec.sde.name} from {start}; horizon {self.problem.horizon:g}; payoff "
            f"{payoff}{listed}; {discount}."
        )

    @property
    def description(self) -> dict[str, Any]:
        """All that decides the samples besides the seed, as a spec without `auto`."""
        setup, stencil = self.method.setup, self.method.stencil
        described: dict[str, Any] = {
            **({"parameters": self.spec.parameters} if self.spec.parameters else {}),
            "sde": self.spec.sde.as_section(),
            "horizon": self.spec.horizon if self.spec.horizon < math.inf else "inf",
            "payoff": self.spec.payoff.as_section(),
            "scheme": setup.scheme.name,
            "estimator": self.method.estimator.as_section(),
            "sampling": "sobol" if self.method.sobol else "random",
            "levels": {"h0": setup.h0, "refinement": setup.refinement},
        }
        if not stencil:
            return described
        # As typed, because a bump must pass through the names in numeric entries.
        described |= {
            key: entry
            for key, entry in self.spec.written.items()
            if key != "horizon" or self.spec.horizon < math.inf
        }
        if sharing := self.method.sharing:
            described["sharing"] = [key for each in sharing for key in each.spec.derivative or ()]
        return (
            described
            | {"derivative": self.spec.derivative}
            | ({} if stencil.pathwise else {"bump": stencil.bump})
        )

    @property
    def resolved(self) -> dict[str, Any]:
        """A spec that gives this case again."""
        given = {"version", "label", "seed", "levels", *self.spec.model_fields_set}
        spec = self.spec.model_dump(mode="json", include=given, exclude_none=True)
        description = self.description
        return spec | description | {"levels": spec["levels"] | description["levels"]}


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else excerpt(value)[1:-1]


AnyCase = Case[Statement]
