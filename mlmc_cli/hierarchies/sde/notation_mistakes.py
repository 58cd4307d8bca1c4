"""Definitions, vectors, arrays, reactions and tables that were likely meant in another way."""

from collections import defaultdict
from collections.abc import Iterator

from mlmc_cli.engine.symbolic import Symbol, TableData, parts, variables
from mlmc_cli.errors import excerpt
from mlmc_cli.expressions.definitions import names_read
from mlmc_cli.expressions.tokens import texts_in, tokens_of
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.models.reaction_text import reactions_in
from mlmc_cli.problems.problem import Problem
from mlmc_cli.problems.tables.headings import market_curve_in


def _unused_definitions(spec: Statement, problem: Problem) -> Iterator[str]:
    definitions = spec.vocabulary.definitions
    texts = texts_in(dict(spec.written)) if definitions else ()
    used = {token for text in texts for token in tokens_of(text)}
    for name in (name for name in definitions if name not in used):
        yield f"define.{definitions[name].key} is not used anywhere. Use it, or remove it."


def _reaction_rates(spec: Statement, problem: Problem) -> Iterator[str]:
    """The two kinds of arrow are easily mixed up."""
    reactions = getattr(spec.sde, "reactions", None) if spec.sde.built_in() else None
    for key, reactants, _, text, mass_action in reactions_in(reactions or {}):
        with spec.vocabulary.in_force():
            read = names_read(text)
        stems = {name.partition("[")[0] for name in reactants}
        if mass_action and (twice := sorted(read & stems)):
            yield (
                f"sde.{key}: {excerpt(text)} is multiplied by the reactants' counts, so {twice[0]} "
                "counts twice. If it is the whole rate, write the arrow =>."
            )
        elif not mass_action and stems and not read & stems:
            yield (
                f"sde.{key}: After =>, {excerpt(text)} is the whole rate, even with no "
                f"{min(stems)} left. If it is a constant of mass action, write the arrow ->."
            )


def _tables(spec: Statement, problem: Problem) -> Iterator[str]:
    for name, table in spec.named_tables.items():
        yield from table.given.warnings
        if table.holds and (rate := max(table.values, key=abs)) ** 2 > 1:
            yield (
                f"tables.{name} has a forward rate of {rate:.0%}. Check that it holds "
                f"{table.holds.replace('_', ' ')}, and that any percentages have their sign."
            )
        likely = market_curve_in(f"{name.replace('_', ' ')} {table.given.titles}")
        is_forward = (
            table.interpolation == "previous" or "forward" in f"{name} {table.given.titles}".lower()
        )
        likely = likely or ("zero_rates" if table.given.has_tenors and not is_forward else None)
        if likely and not table.holds and str(spec.payoff.discount_rate) == f"{name}(t)":
            yield (
                f"payoff.discount_rate takes {name}(t) as the rate at each instant. If the table "
                f"has {likely.replace('_', ' ')}, give it holds: {likely}."
            )


def _forward_rates_in_payoffs(spec: Statement, problem: Problem) -> Iterator[str]:
    curves = {name: table.holds for name, table in spec.named_tables.items() if table.holds}
    for key, own in problem.formulas.items() if curves else ():
        if key.startswith("payoff.") and not key.endswith(("discount_rate", "potential")):
            read = {data.name.split()[1] for data in parts(own.expression, TableData)}
            for name in sorted(read & curves.keys()):
                yield (
                    f"{key}: With holds, {name}(...) is the forward rate, and not one of the "
                    f"{curves[name].replace('_', ' ')}. To discount, write discount_rate: "
                    f"{name}(t). For the table's own numbers, remove holds."
                )


def _rates_as_assets(spec: Statement, problem: Problem) -> Iterator[str]:
    section = spec.written.get("sde")
    if isinstance(section, dict) and isinstance(spec.numbers.get(str(section.get("mu"))), list):
        is_alone = all(len(getattr(spec.sde, key, [0])) == 1 for key in ("x0", "sigma"))
        if is_alone and "dimension" not in section:
            yield (
                f"sde.mu: The list {section['mu']} gives each of {len(problem.sde.state)} assets "
                "a rate. For a curve in time use a table, and to try each rate use sweep."
            )


def _updates_of_whole_arrays(spec: Statement, problem: Problem) -> Iterator[str]:
    for number, jump in enumerate((spec.sde.takes_jumps() and spec.sde.jumps) or ()):
        for name in jump.update if jump.for_each else ():
            is_array = f"{name}[2]" in problem.sde.start
            if is_array and "i" not in names_read(jump.update[name]):
                yield (
                    f"sde.jumps.{number}.update.{name} changes every element of {name}. For the "
                    f"jump's own alone, write {name}[i]."
                )


def _dated_jumps_in_turn(spec: Statement, problem: Problem) -> Iterator[str]:
    changed: dict[str, set[Symbol]] = defaultdict(set)  # by the key that elements' jumps share
    for jump in (jump for jump in problem.sde.jumps if jump.times):
        if any(variables(new) & changed[jump.key] - {x} for x, new in jump.updates.items()):
            yield (
                f"{jump.key}: With for, the elements jump in turn, and each sees those before it "
                "as they have landed. For all at once, remove for, and update the whole array."
            )
            return
        changed[jump.key] |= jump.updates.keys()


NOTATION_CHECKS = (
    _dated_jumps_in_turn,
    _unused_definitions,
    _reaction_rates,
    _tables,
    _forward_rates_in_payoffs,
    _rates_as_assets,
    _updates_of_whole_arrays,
)
