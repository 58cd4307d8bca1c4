"""The grammar of expressions and numbers. A spec's text is parsed here and never run."""

import math
import re
import sys
from collections import ChainMap
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar, cast

from mlmc_cli.engine.symbolic import Shared, variables
from mlmc_cli.errors import SpecError, excerpt
from mlmc_cli.expressions.algebra import FUNCTIONS, REDUCTIONS, Algebra, Scalar, Value
from mlmc_cli.expressions.arrays import Array, item, whole_number
from mlmc_cli.expressions.definitions import Definition, named_definitions, names_read
from mlmc_cli.expressions.hints import (
    form_hint,
    function_hint,
    name_hint,
    our_function,
    token_hint,
)
from mlmc_cli.expressions.tables import named_tables
from mlmc_cli.expressions.tokens import MOST_CHARACTERS, NAME, NUMBER, is_plain_number, tokens_of

T = TypeVar("T")

MOST_DEPTH, MOST_TERMS = 100, 10_000
MANY_COMPONENTS = 32  # beyond this, a sum over them is one node that all expressions share
# Any other name may be a user's own, which then wins over a function or a constant.
_RESERVED_FUNCTIONS = "exp log sqrt abs sin cos tanh min max mean sum norm"
RESERVED = frozenset({"t", "pi", "and", "or", "not", *_RESERVED_FUNCTIONS.split()})
CONSTANTS: dict[str, Any] = {"pi": math.pi, "e": math.e}
_DRAWS = "normal", "uniform", "exponential"
_COMPARISONS = ("<", "<=", ">", ">=")

# SymPy walks an expression recursively, with a dozen frames for each level that we allow.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 50 * MOST_DEPTH))


class _WithItsRemedy(SpecError):
    """No guess at another language's form could improve on this error."""


class _InDefinition(_WithItsRemedy):
    """It names the innermost definition at fault."""


def parse(
    text: str,
    names: Mapping[str, Value],
    algebra: Algebra,
    index: Mapping[str, float] | None = None,
) -> Value:
    """`index` names the element of an array, or the jump, that the text is read for."""
    return _read(text, lambda: _Parser(text, names, algebra, index or {}).whole(), index)


def _read(text: str, read: Callable[[], T], index: Mapping[str, float] | None = None) -> T:
    if len(text) > MOST_CHARACTERS:
        raise SpecError(f"The expression is over the limit of {MOST_CHARACTERS:,} characters.")
    try:
        return read()
    except SpecError as error:
        reason = str(error) if isinstance(error, _WithItsRemedy) else form_hint(text) or str(error)
        ending = "" if reason.endswith((".", "?")) else "."
        place = "".join(f" for {name} = {value:g}" for name, value in (index or {}).items())
        raise SpecError(f"Cannot read {excerpt(text)}{place}: {reason}{ending}") from None


def parse_numbers(text: str, names: Mapping[str, Any] | None = None) -> float | list[float]:
    """A constant, or a vector of them."""
    if is_plain_number(text) and math.isfinite(number := float(text)):
        return number
    if text.strip().lstrip("+-.").lower() in ("nan", "inf", "infinity"):
        raise SpecError(f"Expected a finite number, not {excerpt(text)}.")
    value = parse(text, names or {}, Algebra("number"))
    if isinstance(value, list) and value:
        return list(map(float, value))
    if not isinstance(value, float):
        raise SpecError(f"Expected a number, not {excerpt(text)}.")
    return value


def parse_number(text: str, names: Mapping[str, Any] | None = None) -> float:
    """A constant such as 1e-3, 100_000, 4/3 or 2^-14."""
    if isinstance(value := parse_numbers(text, names), list):
        raise SpecError(
            f"Expected one number, and {excerpt(text)} has {len(value)}. Pick one by its index, as "
            "in w[1]. To try each in turn, use sweep, and for a curve in time a table."
        )
    return value


def parse_indices(text: str, names: Mapping[str, Any]) -> list[int]:
    """Those of a range such as 1..N, or a single one."""

    def read() -> list[int]:
        parser = _Parser(text, names, Algebra("number"), {})
        return [whole_number(each, "an index") for each in parser.whole(parser.sequence)]

    return _read(text, read)


def _ends_an_operand(token: str) -> bool:
    is_word = token in ("and", "or", "not", "else", "in")
    return not is_word and (token[-1:].isalnum() or token[-1:] in (")", "]", ".", "_"))


class _Parser:
    """Recursive descent, with a method for each precedence from the lowest up."""

    def __init__(
        self, text: str, names: Mapping[str, Value], algebra: Algebra, index: Mapping[str, float]
    ) -> None:
        self._all = ["", *reversed(tokens_of(text)), ""]
        self._tokens = self._all[:-1]
        self._words = {b for a, b in pairwise(self._all[::-1]) if _ends_an_operand(a)}
        self._outer, self._index = names, index  # what a definition sees
        self._local: dict[str, Value] = {**index}
        self._names: Mapping[str, Value] = ChainMap(self._local, cast(Any, names), CONSTANTS)
        self._algebra = algebra
        self._depth = 0
        self._is_definition = False
        self._indices, self._summed = set(index), set[str]()  # the second has those of sums alone
        self._counted_from_zero: set[str] = set()

    def whole(self, rule: Callable[[], Any] | None = None) -> Any:
        value = (rule or self._either)()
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
        if (word := self._ahead("if")) is None:
            return self._any()
        # The condition comes first, so that u[i - 1] if i > 1 else 0 does not fail where i is 1.
        start = self._go_to(word)
        condition = self._any()
        self._expect("else")
        other = self._unless(condition is True, self._either)
        end = self._go_to(start)
        value = self._unless(condition is False, self._any)
        self._expect("if")
        self._go_to(end)
        return self._algebra.call("if", [condition, value, other])

    def _ahead(self, word: str) -> int | None:
        """The place after a word that follows an operand within the current item, if one does."""
        depth = 0
        for place in range(len(self._tokens) - 1, 0, -1) if word in self._words else ():
            token, before = self._all[place], self._all[place + 1]
            follows = place < len(self._tokens) - 1 and _ends_an_operand(before)
            if not depth and token == word and follows:
                return place
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth < 0 or (not depth and (token == "," or (follows and token == "for"))):
                break
        return None

    def _go_to(self, place: int) -> int:
        """A place is the number of tokens that are left. Gives the one before the move."""
        before, self._tokens = len(self._tokens), self._all[:place]
        return before

    def _unless(self, is_untaken: bool, rule: Callable[[], Value]) -> Value:
        """A part that is never taken is read, and not worked out."""
        idle = self._algebra.idle
        self._algebra.idle = idle or is_untaken
        value = self._nested(rule)
        self._algebra.idle = idle
        return value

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
            links.append(self._equality(left))
        return self._joined("and", links or [left])

    def _equality(self, left: Value) -> bool:
        """Only fixed numbers, such as indices, may be tested for that."""
        refusal, sign = self._unexpected("a comparison"), self._tokens.pop()
        if sign != "=" and (isinstance(left, float) or self._algebra.idle):
            right = self._sum()
            if isinstance(right, float) or self._algebra.idle:
                return (left == right) == (sign == "==")
        raise refusal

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
        base = self._indexed()
        if self._take("^", "**"):
            if self._tokens[-1] == "+" and not re.match(r"[\w(.]", self._tokens[-2]):
                self._tokens.pop()
                return algebra.call("max", [base, 0.0])
            return algebra.each(algebra.power, base, self._nested(self._signed))
        return base

    def _indexed(self) -> Value:
        name, value = self._tokens[-1], self._atom()
        # The state of a built-in model is x too, and its components are x1, x2, ...
        while self._tokens[-1] == "[" and (
            name != "x" or isinstance(value, Array) or self._is_own("x")
        ):
            self._tokens.pop()
            if isinstance(value, Array) and self._is_habit_of_python():
                value = list(value)  # which has nothing beyond its ends
            index = self._nested(self._either)
            self._expect("]")
            if not self._algebra.idle:
                try:
                    value = item(value, index, name if NAME.fullmatch(name) else "(...)")
                except SpecError as error:
                    raise (_WithItsRemedy if isinstance(value, list) else SpecError)(
                        str(error)
                    ) from None
        return value

    def _is_habit_of_python(self) -> bool:
        """Whether the index is written as u[0], u[-1], or u[k] for k in range(N)."""
        written = "".join(self._tokens[:-4:-1]).partition("]")
        return bool(written[1]) and (
            written[0].removeprefix("-").isdigit() or written[0] in self._counted_from_zero
        )

    def _is_own(self, name: str) -> bool:
        return name in self._local or name in named_definitions()

    def _atom(self) -> Value:
        if self._take("("):
            value = self._nested(self._either)
            self._expect(")")
            return value
        if self._tokens[-1] == "[" and "for" in self._words:
            self._tokens.pop()
            value = self._nested(self._argument)
            self._expect("]")
            return value
        if NUMBER.fullmatch(self._tokens[-1]):
            return self._algebra.each(float, self._tokens.pop())
        if not NAME.fullmatch(self._tokens[-1]) or self._tokens[-1] in ("and", "or", "not"):
            raise self._unexpected("a number, a name or '('")
        name, definitions = self._tokens.pop(), named_definitions()
        if self._take("("):
            is_own = name in named_tables() or name in definitions
            return self._call(name if is_own else our_function(name))
        if name in self._indices and (name in self._outer or name in definitions):
            raise _WithItsRemedy(
                f"{name} is the index here, and also a parameter, a definition or a component. "
                "Rename that, or give the index another letter, as in u[m] or for m in 1..N"
            )
        if name in self._local or (name in self._names and name not in definitions):
            return self._names[name]
        if name in definitions:
            return self._defined(name, definitions[name], None)
        if name in named_tables():
            raise SpecError(f"{name} is a table. Give its argument, as in {name}(t)")
        if name in FUNCTIONS:
            raise SpecError(f"{name} is a function. Write {name}(...)")
        if name == "t":
            raise SpecError(
                "this entry is one number, and cannot vary with t. Write such an expression where "
                "it is used: in a drift, a diffusion, a model's coefficient or discount_rate"
            )
        if self._names.keys() <= {*CONSTANTS, "horizon"} and not definitions:
            raise SpecError(
                "it is not a number. Write one such as 0.2, 1e-3 or 4/3, or add parameters: "
                f"{{{name}: ...}}"
            )
        raise SpecError(
            f"unknown name {excerpt(name)}. {name_hint(name, [*self._names, *definitions])}"
        )

    def _call(self, name: str) -> Value:
        algebra, definitions = self._algebra, named_definitions()
        if name not in (known := (*definitions, *named_tables(), *FUNCTIONS, *algebra.special)):
            remedy = function_hint(name, known, self._names, "".join(self._tokens[:-3:-1]))
            raise SpecError(f"unknown function {excerpt(name)}. {remedy}")
        if name in definitions:
            return self._defined(name, definitions[name], self._arguments(name))
        if self._is_definition and name in _DRAWS and name not in named_tables():
            raise SpecError(
                "a definition cannot draw. Name a draw in the jump's draws, and use that"
            )
        if name in REDUCTIONS and algebra.shares_sums and not algebra.special:
            return self._shared(name)
        return algebra.call(name, self._arguments(name))

    def _arguments(self, name: str) -> list[Value]:
        algebra, bare_numbers = self._algebra, 0
        arguments: list[Value] = []
        while not arguments or self._take(","):
            first, left = self._tokens[-1], len(self._tokens)
            decided = name == "if" and bool(arguments) and isinstance(arguments[0], bool)
            is_untaken = decided and arguments[0] == (len(arguments) == 2)
            arguments.append(self._unless(is_untaken, self._argument))
            bare_numbers += first[:1].isdigit() and len(self._tokens) == left - 1
            algebra.doubtful_comma |= len(arguments) > 1 and bool(re.fullmatch(r"0\d\d", first))
        self._expect(")")
        # The larger of two numbers is seldom asked for beside a third, but 1,500 reads that way.
        algebra.doubtful_comma |= name in ("min", "max") and 2 <= bare_numbers < len(arguments)
        return arguments

    def _argument(self) -> Value:
        """An expression, or the vector of one that is followed by `for k in ...`."""
        if (word := self._ahead("for")) is None:
            return self._either()
        start, local = self._go_to(word), {**self._local}
        outside = self._indices, self._summed
        items: list[Scalar] = []
        for is_kept in self._turns():
            end = self._go_to(start)
            value = self._unless(not is_kept, self._either)
            self._expect("for")
            self._go_to(end)
            if isinstance(value, list) and is_kept:
                raise SpecError("each term must be one number. Pick an element, as in u[k]")
            items += [value] if is_kept else []
        self._local.clear()
        self._local.update(local)
        self._indices, self._summed = outside
        return items

    def _turns(self) -> Iterator[bool]:
        """Binds each value of `k in ...` in turn, and says whether its term counts."""
        name = self._tokens.pop()
        if not NAME.fullmatch(name) or name in RESERVED or not self._take("in"):
            raise SpecError("write it as in sum(k^2 for k in 1..10), with a free name for k")
        is_pythons = self._tokens[-1] == "range"
        values, idle = self.sequence(may_be_single=False), self._algebra.idle
        self._indices, self._summed = self._indices | {name}, self._summed | {name}
        self._counted_from_zero -= {name}
        self._counted_from_zero |= {name} if is_pythons and 0.0 in values[:1] else set()
        self._algebra.count(len(values))
        start = len(self._tokens)
        for value in values or [1.0]:  # an empty range still has its text read
            self._go_to(start)
            self._local[name] = value
            is_kept = self._unless(not values, self._any) if self._take("if") else True
            if not isinstance(is_kept, bool):
                raise SpecError(
                    "the 'if' of a sum may test only indices. Multiply by other conditions"
                )
            self._algebra.idle = idle or not (values and is_kept)
            for inner in self._turns() if self._take("for") else [True]:
                yield inner and not self._algebra.idle
            self._algebra.idle = idle

    def sequence(self, may_be_single: bool = True) -> Sequence[Scalar]:
        """a..b with both ends, Python's range, a list, or a vector's items."""
        if self._take("["):
            items = [self._sum()]
            while self._take(","):
                items.append(self._sum())
            self._expect("]")
            return items
        if self._tokens[-2:] == ["(", "range"]:
            del self._tokens[-2:]
            ends = self._arguments("range")
        else:
            first = self._sum()
            if not self._take(".."):
                if self._tokens[-1] == ":":
                    raise _WithItsRemedy("write a range with two dots, as in 1..N")
                if not (isinstance(first, list) or may_be_single or self._algebra.idle):
                    raise _WithItsRemedy("give the index a range, as in for k in 1..N")
                return first if isinstance(first, list) else [first]
            ends = [first, self._algebra.each(self._algebra.add, self._sum(), 1.0)]
        if self._algebra.idle:
            return []
        whole = [whole_number(each, "the end of a range") for each in ends]
        if len(whole) > 3 or whole[2:] == [0]:
            raise SpecError("range takes a stop, or a start, a stop and a step other than 0")
        if range(*whole)[MOST_TERMS:]:
            raise SpecError(f"its range has over {MOST_TERMS:,} numbers, the limit")
        return list(map(float, range(*whole)))

    def _bound(self, names: set[str] | frozenset[str]) -> Hashable:
        return tuple((name, _frozen(value)) for name, value in self._local.items() if name in names)

    def _defined(self, name: str, definition: Definition, given: list[Value] | None) -> Value:
        algebra, wanted = self._algebra, definition.arguments
        if (given is None) != (wanted is None) or len(given or ()) != len(wanted or ()):
            product = f", or {name}*(...) for a product" if wanted is None else ""
            if wanted is None:
                product += f". A function has its arguments in its key, as in {name}(u): exp(-u)"
            raise _WithItsRemedy(f"write it as it is defined, {definition.key}{product}")
        if unseen := sorted(definition.reads & self._summed):
            raise _WithItsRemedy(
                f"{name} cannot see the sum's index {unseen[0]}. Give it that as an argument, as "
                f"in define: {{{name}({unseen[0]}): ...}}"
            )
        if algebra.idle:
            return True
        index = {key: value for key, value in self._index.items() if key in definition.reads}
        key = name, algebra.clip_roots, tuple(index.items()), _frozen(given)
        if key not in algebra.memo:
            algebra.count(1)
            inner = _Parser(definition.text, self._outer, algebra, self._index)
            inner._local.update(zip(wanted or (), given or (), strict=True))
            inner._indices -= set(wanted or ())
            inner._depth, inner._is_definition = self._depth, True
            try:
                algebra.memo[key] = inner._nested(inner.whole)
            except _InDefinition:
                raise
            except SpecError as error:
                reason = (
                    error
                    if isinstance(error, _WithItsRemedy)
                    else form_hint(definition.text) or error
                )
                text = excerpt(definition.text)
                raise _InDefinition(f"in define.{definition.key} = {text}, {reason}") from None
        return algebra.memo[key]

    def _shared(self, name: str) -> Value:
        """A reduction in a large model, which is worked out once for all that use it."""
        algebra, start, depth = self._algebra, len(self._tokens), 1
        end = start
        while depth and end:
            end -= 1
            depth += (self._all[end] == "(") - (self._all[end] == ")")
        text = " ".join(self._all[start - 1 : end : -1])
        key = name, text, algebra.clip_roots, self._bound(names_read(text))
        if key in algebra.memo:
            self._go_to(end)
            return algebra.memo[key]
        value = algebra.call(name, self._arguments(name))
        if not isinstance(value, float | bool | list) and len(variables(value)) > MANY_COMPONENTS:
            value = Shared(value)
        if not algebra.idle:
            algebra.memo[key] = value
        return value


def _frozen(value: Any) -> tuple[Any, ...]:
    return tuple(map(_frozen, value)) if isinstance(value, list) else (type(value), value)
