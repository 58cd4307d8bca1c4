"""Why a sample was not finite: the time, the state and the term, where trial paths show them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_cli.engine.symbolic import (
    TIME,
    Clipped,
    Exp,
    Expr,
    Item,
    Parameter,
    Shared,
    function_name,
    parts,
    slopes_of,
    variables,
)
from mlmc_cli.errors import excerpt
from mlmc_cli.hierarchies.sde.analysis.analysis import Analysis
from mlmc_cli.hierarchies.sde.analysis.partial_terms import (
    NEAR_A_POLE,
    divides,
    entry_in_words,
    partial_terms,
)
from mlmc_cli.hierarchies.sde.analysis.survey import Survey
from mlmc_cli.problems.problem import Problem

_MOST_NAMED = 4  # entries or components in one message


class _Term(NamedTuple):
    """A partial term, with the key of its formula."""

    key: str
    node: Expr

    @property
    def remedy(self) -> str:
        if not divides(self.node):
            return "Keep the argument in range, with max and min or with sde.reflect."
        return (
            "Keep paths from the pole: end the horizon or a domain before it, put a wall there "
            "with sde.reflect, or add a small number to the divisor."
        )


class _Sighting(NamedTuple):
    """A sure one goes before a guess, and an early one before a late one."""

    is_a_guess: bool
    step: int
    message: str


def explain_failure(analysis: Analysis) -> str:
    """The likely cause of a sample that is not finite, with its remedy."""
    problem = analysis.problem
    terms = [
        _Term(key, node)
        for key, written in problem.formulas.items()
        for node in sorted(partial_terms(written.expression), key=str)
    ]
    if terms and (reached := min(_reached(analysis.survey, terms), default=None)):
        return reached.message
    growing = [
        entry_in_words(key, problem)
        for key, own in problem.formulas.items()
        if _can_explode(own.expression)
    ]
    overflow = (
        f"A path may have overflowed in {' or '.join(growing[:_MOST_NAMED]) or 'sde'}: if it does "
        "so at any levels.h0, the equation explodes. Use a shorter horizon or smaller coefficients."
    )
    if not terms:
        return overflow
    named = terms[:_MOST_NAMED]
    places = " or ".join(
        f"{_as_text(term.node, problem)} in {entry_in_words(term.key, problem)}" for term in named
    )
    remedies = " ".join(dict.fromkeys(term.remedy for term in named))
    return f"A path may have reached a state at which {places} is undefined. {remedies} {overflow}"


def _can_explode(expression: Expr) -> bool:
    return bool(parts(expression, Exp) or slopes_of(expression))


def _reached(survey: Survey, terms: list[_Term]) -> Iterator[_Sighting]:
    """A message for each term that trial paths fail on or come near."""
    problem = survey.problem
    for term in terms:
        whole = problem.formulas[term.key].expression
        if not variables(whole) <= {*problem.sde.state, TIME}:
            continue  # it reads a memory or a draw, which the survey does not have
        argument = survey.values(term.node.args[0])
        seen = np.isfinite(argument)
        if not term.key.startswith("sde."):
            seen[:-1] = False  # a payoff may be read at the end alone
        subject = f"the term {_as_text(term.node, problem)} in {entry_in_words(term.key, problem)}"
        # The whole formula must fail too, since the term may lie in a branch that is not taken.
        fails = seen & ~np.isfinite(survey.values(term.node)) & ~np.isfinite(survey.values(whole))
        if fails.any():
            step, path = np.argwhere(fails)[0]
            fault = "divides by zero" if divides(term.node) else "is undefined"
            yield _Sighting(
                False,
                step,
                f"At {_place(survey, term, step, path)}, {subject} {fault}. {term.remedy}",
            )
        elif divides(term.node) and seen.any():  # the trial steps may straddle the pole
            gaps = np.where(seen, np.abs(argument), np.inf)
            step, path = np.argwhere(gaps == gaps.min())[0]
            if NEAR_A_POLE * gaps.min() < np.median(gaps[seen]):
                place = _place(survey, term, step, path)
                yield _Sighting(
                    True, step, f"Near {place}, {subject} may divide by zero. {term.remedy}"
                )


def _place(survey: Survey, term: _Term, step: int, path: int) -> str:
    sde = survey.problem.sde
    state = [
        f"{name} = {survey.states[n, step, path]:.4g}"
        for n, (name, x) in enumerate(zip(sde.start, sde.state, strict=True))
        if x in variables(term.node) or len(sde.state) <= _MOST_NAMED
    ]
    return ", ".join([f"t = {survey.times[step]:.4g}", *state[:_MOST_NAMED]])


def _as_text(expression: Expr, problem: Problem) -> str:
    """Close to how a spec writes it, with numbers in place of their names."""
    names = dict(zip(problem.sde.state, problem.sde.start, strict=True))

    def plain(node: Expr) -> Expr:
        if isinstance(node, Parameter):
            return (
                sympy.Integer(int(node.value)) if node.value % 1 == 0 else sympy.Float(node.value)
            )
        if node.is_Atom:
            return sympy.Symbol(names[node]) if node in names else node
        if isinstance(node, Clipped | Shared):
            return plain(node.args[0])
        if isinstance(node, Item):
            return sympy.Symbol("table")
        kind = sympy.Function(function_name(node)) if node.is_Function else node.func
        return kind(*map(plain, node.args))

    text = sympy.sstr(plain(expression), full_prec=False).replace("**", "^")
    return excerpt(re.sub(r"\b(max|min|abs)(?:imum|olute)\(", r"\1(", text))
