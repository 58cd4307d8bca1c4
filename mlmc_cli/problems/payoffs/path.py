"""Any function of a path, from its integrals, its extremes and a memory."""

from collections.abc import Callable
from typing import Annotated

import sympy
from pydantic import Field

from mlmc_cli.engine.symbolic import ONE, Expr, Symbol
from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.expressions.definitions import named_definitions
from mlmc_cli.expressions.names import check_name
from mlmc_cli.problems.dates import Dates, times_of
from mlmc_cli.problems.fields import Formula
from mlmc_cli.problems.payoffs.base import Context, Outputs
from mlmc_cli.problems.payoffs.exercisable import Exercisable
from mlmc_cli.problems.payoffs.terminal import of_final_state, unseen_size
from mlmc_cli.problems.registry import register
from mlmc_cli.problems.shapes import Functional, Statistic, Watch, Watched, Watching
from mlmc_cli.problems.statistics import Average, RunningExtremum

MOST_MEMORY, MOST_STATISTICS = 200, 64


@register
class PathPayoff(Exercisable):
    """Any function of the path, through its integrals, its extremes, and what it did on dates."""

    name = "path"
    value: Outputs
    """An expression of the final state and the memory. It may use `integral(u)`, `highest(u)` and
    `lowest(u)`, for any expression u of the state and t. Several outputs get a name each."""
    dates: Dates | None = None
    """The times of the updates, or a number n for T/n, 2T/n, ..., T."""
    memory: Annotated[dict[str, Formula], Field(max_length=MOST_MEMORY)] = {}
    """Names, with their starting values. These may use the state at the start."""
    update: dict[str, Formula] = {}
    """New values for the memory. On each date, all are computed from the old memory."""

    def functional(self, context: Context) -> Functional:
        self._check_names(context)
        symbols = {name: sympy.Symbol(f"memory{n:04}") for n, name in enumerate(self.memory)}
        memory = {
            symbols[name]: context.number(text, f"memory.{name}")
            for name, text in self.memory.items()
        }
        watches: dict[tuple[Expr, Statistic], Symbol] = {}

        def watcher(statistic: Statistic) -> Callable[[Expr], Expr]:
            def summary(u: Expr) -> Expr:
                if u.has(*symbols.values(), *watches.values()):
                    raise SpecError(
                        "integral, highest and lowest take an expression of the state and t alone"
                    )
                if len(watches) >= MOST_STATISTICS and (u, statistic) not in watches:
                    raise SpecError(
                        f"it has more than {MOST_STATISTICS} integrals and extremes, the limit"
                    )
                return watches.setdefault((u, statistic), sympy.Symbol(f"summary{len(watches):04}"))

            return summary

        context.names |= symbols
        context.special = {
            "integral": watcher(Average(ONE)),
            "highest": watcher(RunningExtremum(highest=True)),
            "lowest": watcher(RunningExtremum(highest=False)),
        }
        updates = {
            symbols[name]: context.number(text, f"update.{name}")
            for name, text in self.update.items()
        }
        value, outputs = context.outputs(self.value)
        dates = times_of(self.dates, context.horizon) if self.dates else ()
        if not watches and not memory:
            return of_final_state(context, value, outputs)
        needs = Watching(
            watches=tuple(Watch(summary, *watched) for watched, summary in watches.items()),
            dates=dates if updates else (),
            memory=memory,
            on_dates=updates,
        )
        jump = unseen_size(value, *outputs.values(), *updates.values(), *(u for u, _ in watches))
        return Watched(value=value, outputs=outputs, needs=needs, jump=jump)

    def _check_names(self, context: Context) -> None:
        for name in self.memory:
            check_name(name, f"memory.{name}")
            if name in context.names or name in named_definitions():
                raise SpecError(
                    f"{excerpt(name)} is a parameter, a definition or a component already. "
                    f"Choose another name.",
                    f"memory.{name}",
                )
        for name in self.update:
            if name in context.sde.start or name == "x":
                raise SpecError(
                    f"{excerpt(name)} is a component, which a payoff cannot change. Give the model "
                    f"jumps: [{{at: 12, update: {{{name}: ...}}}}], or with when: in place of at.",
                    f"update.{name}",
                )
            if name not in self.memory:
                hint = suggestion(name, self.memory) if self.memory else ""
                message = (
                    f"{excerpt(name)} is not in memory. Add it there with a starting value. {hint}"
                )
                raise SpecError(message.strip(), f"update.{name}")
        if self.update and not self.dates:
            raise SpecError(
                "An update needs dates. Add their number or a list, as in dates: 12.", "update"
            )
        if self.dates and not self.update:
            raise SpecError(
                "Dates are for an update; integral, highest and lowest watch all times. Add "
                "memory and update, or remove the dates.",
                "dates",
            )
