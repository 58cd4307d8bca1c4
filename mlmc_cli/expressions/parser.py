"""The grammar of expressions and numbers. A spec's text is parsed here and never run."""

import math
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.algebra import FUNCTIONS, Algebra, Value
from mlmc_cli.expressions.hints import (
    form_hint,
    function_hint,
    in_our_words,
    name_hint,
    our_function,
    token_hint,
)
from mlmc_cli.expressions.tables import named_tables

MOST_CHARACTERS = 10_000
MOST_DEPTH = 100
# Any other name may be a user's own, which then wins over a function or a constant.
_RESERVED_FUNCTIONS = "exp log sqrt abs sin cos tanh min max mean sum norm"
RESERVED = frozenset({"t", "pi", "and", "or", "not", *_RESERVED_FUNCTIONS.split()})
CONSTANTS = {"pi": math.pi, "e": math.e}
NAME = re.compile(r"[^\W\d]\w*")

_PASTED = str.maketrans(
    {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "−": "-", "–": "-", "×": "*", "·": "*"}
    | {"²": "^2", "³": "^3", "π": "pi"}
)
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_COMPARISONS = ("<", "<=", ">", ">=")

# SymPy walks an expression recursively, with a dozen frames for each level that we allow.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 50 * MOST_DEPTH))


def parse(text: str, names: Mapping[str, Value], algebra: Algebra) -> Value:
    if len(text) > MOST_CHARACTERS:
        raise SpecError(f"The expression is over the limit of {MOST_CHARACTERS:,} characters.")
    try:
        return _Parser(text, names, algebra).whole()
    except SpecError as error:
        reason = form_hint(text) or str(error)
        ending = "" if reason.endswith((".", "?")) else "."
        raise SpecError(f"Cannot read {excerpt(text)}: {reason}{ending}") from None


def _is_plain_number(text: str) -> bool:
    """Most entries are, and need no parsing."""
    return len(text) < 40 and bool(_NUMBER.fullmatch(text.removeprefix("-")))


def names_in(text: str) -> list[str]:
    """The names that a text uses as numbers, and not as functions."""
    if _is_plain_number(text):
        return []
    tokens = [*_TOKEN.findall(in_our_words(text[:MOST_CHARACTERS].translate(_PASTED))), ""]
    return [a for a, b in pairwise(tokens) if NAME.fullmatch(a) and b != "("]


def most_arguments(name: str, text: str) -> int:
    """The most arguments with which a text calls a function of that name."""
    tokens, most = _TOKEN.findall(text[:MOST_CHARACTERS]), 0
    for at in (n for n, pair in enumerate(pairwise(tokens)) if pair == (name, "(")):
        depth, count = 0, 1
        for token in tokens[at + 1 :]:
            depth += (token == "(") - (token == ")")
            count += token == "," and depth == 1
            if not depth:
                break
        most = max(most, count)
    return most


def parse_number(text: str, names: Mapping[str, float] | None = None) -> float:
    """A constant such as 1e-3, 100_000, 4/3 or 2^-14."""
    if _is_plain_number(text) and math.isfinite(number := float(text)):
        return number
    if text.strip().lstrip("+-.").lower() in ("nan", "inf", "infinity"):
        raise SpecError(f"Expected a finite number, not {excerpt(text)}.")
    value = parse(text, names or {}, Algebra("number"))
    if not isinstance(value, float):
        raise SpecError(f"Expected a number, not {excerpt(text)}.")
    return value


class _Parser:
    """Recursive descent, with a method for each precedence from the lowest up."""

    def __init__(self, text: str, names: Mapping[str, Value], algebra: Algebra) -> None:
        self._all = ["", *reversed(_TOKEN.findall(in_our_words(text.translate(_PASTED)))), ""]
        self._tokens = self._all[:-1]
        self._names: dict[str, Value] = {**CONSTANTS, **names}
        self._algebra = algebra
        self._depth = 0

    def whole(self) -> Value:
        value = self._either()
        self._expect("")
        return value

    def _take(self, *choices: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in choices else ""

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise self._unexpected("an operator such as *" + (f", or '{token}'" if token else ""))
        self._tokens.pop()

    def _unexpected(self, wanted: str) -> SpecError:
        token = self._tokens[-1]
        found = f"unexpected {excerpt(token)}" if token else "it ends too early"
        at = len(self._tokens) - 1
        return SpecError(
            f"{found}. {token_hint(self._all[at + 1], token, self._all[at - 1], wanted)}"
        )

    def _nested(self, rule: Callable[[], Value]) -> Value:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise SpecError(f"it is nested more than {MOST_DEPTH} deep, the limit")
        value = rule()
        self._depth -= 1
        return value

    def _joined(self, word: str, conditions: list[Value]) -> Value:
        if len(conditions) == 1:
            return conditions[0]
        return self._algebra.each(partial(self._algebra.join, word), *conditions)

    def _either(self) -> Value:
        value = self._any()
        if not self._take("if"):
            return value
        condition = self._any()
        self._expect("else")
        return self._algebra.call("if", [condition, value, self._nested(self._either)])

    def _any(self) -> Value:
        conditions = [self._both()]
        while self._take("or"):
            conditions.append(self._both())
        return self._joined("or", conditions)

    def _both(self) -> Value:
        conditions = [self._negation()]
        while self._take("and"):
            conditions.append(self._negation())
        return self._joined("and", conditions)

    def _negation(self) -> Value:
        if self._take("not"):
            return self._algebra.each(self._algebra.opposite, self._nested(self._negation))
        left, links = self._sum(), []
        while sign := self._take(*_COMPARISONS):
            right = self._sum()
            links.append(self._algebra.each(partial(self._algebra.compare, sign), left, right))
            left = right
        if self._tokens[-1] in ("==", "!=", "="):  # before `and` can complain of the left side
            raise self._unexpected("a comparison")
        return self._joined("and", links or [left])

    def _sum(self) -> Value:
        algebra, terms = self._algebra, [self._product()]
        while sign := self._take("+", "-"):
            term = self._product()
            terms.append(term if sign == "+" else algebra.each(algebra.negative, term))
        return algebra.each(algebra.add, *terms) if len(terms) > 1 else terms[0]

    def _product(self) -> Value:
        algebra, factors = self._algebra, [self._signed()]
        while sign := self._take("*", "/"):
            factor = self._signed()
            if sign == "*":
                factors.append(factor)
            else:
                factors[-1] = algebra.each(algebra.divide, factors[-1], factor)
        return algebra.each(algebra.multiply, *factors) if len(factors) > 1 else factors[0]

    def _signed(self) -> Value:
        algebra = self._algebra
        if sign := self._take("+", "-"):
            value = self._nested(self._signed)
            return value if sign == "+" else algebra.each(algebra.negative, value)
        base = self._atom()
        if self._take("^", "**"):
            if self._tokens[-1] == "+" and not re.match(r"[\w(.]", self._tokens[-2]):
                self._tokens.pop()
                return algebra.call("max", [base, 0.0])
            return algebra.each(algebra.power, base, self._nested(self._signed))
        return base

    def _atom(self) -> Value:
        if self._take("("):
            value = self._nested(self._either)
            self._expect(")")
            return value
        if _NUMBER.fullmatch(self._tokens[-1]):
            return self._algebra.each(float, self._tokens.pop())
        if not NAME.fullmatch(self._tokens[-1]) or self._tokens[-1] in ("and", "or", "not"):
            raise self._unexpected("a number, a name or '('")
        name = self._tokens.pop()
        if self._take("("):
            return self._call(name if name in named_tables() else our_function(name))
        if name in self._names:
            return self._names[name]
        if name in named_tables():
            raise SpecError(f"{name} is a table. Give its argument, as in {name}(t)")
        if name in FUNCTIONS:
            raise SpecError(f"{name} is a function. Write {name}(...)")
        if name == "t":
            raise SpecError(
                "this entry is one number, and cannot vary with t. Write such an expression where "
                "it is used: in a drift, a diffusion, a model's coefficient or discount_rate"
            )
        if self._names.keys() <= {*CONSTANTS, "horizon"}:
            raise SpecError(
                "it is not a number. Write one such as 0.2, 1e-3 or 4/3, or add parameters: "
                f"{{{name}: ...}}"
            )
        raise SpecError(f"unknown name {excerpt(name)}. {name_hint(name, self._names)}")

    def _call(self, name: str) -> Value:
        algebra = self._algebra
        if name not in (known := (*named_tables(), *FUNCTIONS, *algebra.special)):
            remedy = function_hint(name, known, self._names, "".join(self._tokens[:-3:-1]))
            raise SpecError(f"unknown function {excerpt(name)}. {remedy}")
        arguments: list[Value] = []
        bare_numbers, idle = 0, algebra.idle
        while not arguments or self._take(","):
            first, left = self._tokens[-1], len(self._tokens)
            decided = name == "if" and bool(arguments) and isinstance(arguments[0], bool)
            algebra.idle = idle or (decided and arguments[0] == (len(arguments) == 2))
            arguments.append(self._nested(self._either))
            bare_numbers += first[:1].isdigit() and len(self._tokens) == left - 1
            algebra.doubtful_comma |= len(arguments) > 1 and bool(re.fullmatch(r"0\d\d", first))
        algebra.idle = idle
        self._expect(")")
        # The larger of two numbers is seldom asked for beside a third, but 1,500 reads that way.
        algebra.doubtful_comma |= name in ("min", "max") and 2 <= bare_numbers < len(arguments)
        return algebra.call(name, arguments)
