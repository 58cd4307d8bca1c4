"""Reactions as chemists write them, turned into jumps.

Under mass action, n molecules of a species with the count X give the factor X!/(n!·(X − n)!).
Gillespie, Journal of Physical Chemistry 81 (1977).
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy

from mlmc_cli.engine.symbolic import Expr, Symbol, parameter
from mlmc_cli.errors import SpecError, excerpt, suggestion, under
from mlmc_cli.expressions.scope import Scope
from mlmc_cli.problems.jumps import checked_rate
from mlmc_cli.problems.sde import Jump, Sde

_ARROW = re.compile(r"<-+>|<=+>|-+>|=+>|<-+|[→⟶⇌↔⇄⇒⟹⇔←]")
_BOTH_WAYS, _WHOLE_RATE = re.compile(r"<.*>|[⇌↔⇄⇔]"), re.compile(r".*=.*|[⇒⟹⇔]")
_TERM = re.compile(r"(\d+)?\s*\*?\s*([^\W\d]\w*(?:\[\d+\])?)")
_NOTHING = "0", "", "∅", "Ø", "ø"
_MOST_MOLECULES = 20  # of one reactant


class Reaction(NamedTuple):
    """One direction. `text` is its constant, or its whole rate if it is not of `mass_action`."""

    key: str
    reactants: Counter[str]
    products: Counter[str]
    text: str
    mass_action: bool


def reactions_in(entries: Mapping[str, str | list[str]]) -> Iterator[Reaction]:
    for written, texts in entries.items():
        with under(key := f"reactions.{written}"):
            arrows, sides = _ARROW.findall(written), _ARROW.split(written)
            if len(arrows) != 1:
                raise SpecError("Write a reaction with one arrow, as in A + 2 B -> C: 0.1.")
            left, right = map(_species, sides)
            mass_action, is_listed = not _WHOLE_RATE.fullmatch(arrows[0]), isinstance(texts, list)
            if _BOTH_WAYS.fullmatch(arrows[0]):
                if not is_listed or len(texts) != 2:
                    raise SpecError("Give two constants, as [forward, backward].")
                yield Reaction(f"{key}.0", left, right, texts[0], mass_action)
                yield Reaction(f"{key}.1", right, left, texts[1], mass_action)
            elif is_listed:
                raise SpecError("Give one constant. For both directions, write the arrow <->.")
            else:
                left, right = (right, left) if arrows[0][0] in "<←" else (left, right)
                yield Reaction(key, left, right, str(texts), mass_action)


def _species(side: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for term in () if side.strip() in _NOTHING else side.split("+"):
        if re.search(r"\[\D", term):
            raise SpecError(
                "A reaction takes no index. For each element, write a jump with for: 1..N."
            )
        if not (found := _TERM.fullmatch(term.strip())):
            raise SpecError(
                f"{excerpt(term.strip())} is no species with a whole count. Write the reaction as "
                "the key and its constant as the value, as in A + 2 B -> C: 0.1, with 0 for "
                "nothing."
            )
        counts[found[2]] += int(found[1] or 1)
    return counts


def jump_of(reaction: Reaction, sde: Sde, scope: Scope) -> Jump:
    key, state = reaction.key, dict(zip(sde.start, sde.state, strict=True))
    for name in reaction.reactants + reaction.products:
        if name not in state:
            hint = suggestion(name, state)
            raise SpecError(
                f"{excerpt(name)} is not in state. {hint} Each species needs a start.", key
            )
    rate = scope.number(reaction.text, key, clip_roots=True)
    if reaction.mass_action:
        if max(reaction.reactants.values(), default=0) > _MOST_MOLECULES:
            raise SpecError(f"It takes over {_MOST_MOLECULES} of one species, the limit.", key)
        rate *= sympy.Mul(
            *(_ways(state[name], count) for name, count in reaction.reactants.items())
        )
    changes = Counter(reaction.products)
    changes.subtract(reaction.reactants)
    updates = {
        state[name]: state[name] + parameter("change", n) for name, n in changes.items() if n
    }
    if not updates:
        raise SpecError("It changes no count. Remove it, or mend one of its sides.", key)
    return Jump(updates, checked_rate(rate, sde, key), key=f"sde.{key}")


def _ways(count: Symbol, taken: int) -> Expr:
    """The ways to take some of the molecules."""
    ordered = sympy.Mul(*(count + parameter("taken", -n) for n in range(taken)))
    return ordered if taken == 1 else parameter("orders", 1 / math.factorial(taken)) * ordered
