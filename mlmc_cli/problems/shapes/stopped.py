"""The shape of a payoff whose paths stop at the edge of a domain."""

from dataclasses import dataclass

from mlmc_cli.engine.symbolic import Expr
from mlmc_cli.problems.shapes.base import Functional
from mlmc_cli.problems.shapes.needs import Stopping


@dataclass(frozen=True, kw_only=True)
class Stopped(Functional):
    """What a path earns under `rule`, and `boundary`, discounted, where it stops."""

    rule: Stopping
    boundary: Expr

    @property
    def payout(self) -> Expr:
        return self.boundary

    @property
    def stopping(self) -> Stopping:
        return self.rule
