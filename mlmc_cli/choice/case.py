"""A checked statement, with its problem and the method chosen for it."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from mlmc_cli.choice.method import Method, choose
from mlmc_cli.choice.statement import Statement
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
        problem = Problem.of(spec.sde, spec.payoff, spec.horizon)
        levels = spec.levels
        method = choose(problem, spec.scheme, spec.estimator, levels.h0, levels.refinement)
        return Case(spec, problem, method)

    @property
    def warnings(self) -> list[str]:
        roughness = self.problem.sde.roughness
        return [*([roughness.warning] if roughness else []), *self.problem.functional.warnings]

    @property
    def description(self) -> dict[str, Any]:
        """All that decides the samples besides the seed, as a spec without `auto`."""
        setup = self.method.setup
        return {
            "sde": self.spec.sde.as_section(),
            "horizon": self.spec.horizon,
            "payoff": self.spec.payoff.as_section(),
            "scheme": setup.scheme.name,
            "estimator": self.method.estimator.as_section(),
            "levels": {"h0": setup.h(0), "refinement": setup.refinement},
        }

    @property
    def resolved(self) -> dict[str, Any]:
        """A spec that gives this case again."""
        given = {"version", "label", "seed", "levels", *self.spec.model_fields_set}
        spec = self.spec.model_dump(mode="json", include=given, exclude_none=True)
        description = self.description
        return spec | description | {"levels": spec["levels"] | description["levels"]}


AnyCase = Case[Statement]
