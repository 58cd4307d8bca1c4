"""Numbers that stand for any value, so that a problem can be planned once and run with many.

A `Traced` number is an item of a problem's vector of numbers, or a formula in such items. Code uses
it as a float. Arithmetic gives another traced number. Anything that needs the value itself, such as
a comparison or a call of NumPy, gets the value in the current `Numbers` and leaves a *guard*: what
has been planned holds only for vectors that give the same answer there. So code that knows nothing
of tracing can cost a new plan, but cannot make a plan wrong. Code that does know of it must not let
a value from `current` shape a plan, and must give each function for `derived` a name of its own.
"""

import hashlib
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import Any, cast

import numpy as np
import sympy

_SERIALS = count(1)
_CURRENT: ContextVar["Numbers | None"] = ContextVar("numbers", default=None)


class Trace:
    """The guards of all that has been planned for one structure, in the order of their making."""

    def __init__(self) -> None:
        self.serial = next(_SERIALS)
        self.guards: dict[str, tuple[Traced, Any]] = {}

    def item(self, place: int) -> float:
        """The number at that place of the vector."""
        return cast(float, Traced(self, f"{place:05}", None, (place,)))


class Numbers:
    """One vector of numbers for a trace."""

    def __init__(self, trace: Trace, vector: Sequence[float]) -> None:
        self._trace, self._vector = trace, vector
        self._known: dict[str, Any] = {}
        self._checked = 0

    def value_of(self, number: "Traced") -> Any:
        if number.trace is not self._trace:
            raise RuntimeError("A traced number was read while another structure was planned.")
        if number.compute is None:
            return self._vector[number.operands[0]]
        if number.key not in self._known:
            operands = [self.value_of(x) if isinstance(x, Traced) else x for x in number.operands]
            self._known[number.key] = number.compute(*operands)
        return self._known[number.key]

    def pass_the_guards(self) -> bool:
        """A guard is tried only after those before it, which may have ruled out a division by 0."""
        if self._checked < len(self._trace.guards):
            for number, seen in list(self._trace.guards.values())[self._checked :]:
                value = self.value_of(number)
                if value != seen and (value == value or seen == seen):  # NaN equals NaN here
                    return False
                self._checked += 1
        return True

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Traced numbers have these values within the block. They must have passed the guards."""
        token = _CURRENT.set(self)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            _CURRENT.reset(token)


def derived(name: str, compute: Callable[..., Any], *operands: Any) -> float:
    """`compute` of the operands, which stays traced if one of them is.

    `name` must say all that `compute` does, because equal names and operands are taken for equal.
    """
    trace = next((each.trace for each in operands if isinstance(each, Traced)), None)
    if trace is None:
        return compute(*operands)
    keys = [each.key if isinstance(each, Traced) else repr(float(each)) for each in operands]
    key = hashlib.blake2b(" ".join([name, *keys]).encode(), digest_size=12).hexdigest()
    return cast(float, Traced(trace, key, compute, operands))


def is_planning() -> bool:
    return _CURRENT.get() is not None


def current(number: Any) -> Any:
    """The value with no guard, for what serves the current numbers alone, as a route does."""
    if not isinstance(number, Traced):
        return number
    if (numbers := _CURRENT.get()) is None:
        raise RuntimeError("A traced number was read after its planning had ended.")
    return numbers.value_of(number)


def _guarded(number: Any) -> Any:
    value = current(number)
    if isinstance(number, Traced):
        number.trace.guards.setdefault(number.key, (number, value))
    return value


def _operator(function: Callable[..., Any], reflected: bool = False, decides: bool = False) -> Any:
    def apply(number: "Traced", *others: Any) -> Any:
        operands = (*others, number) if reflected else (number, *others)
        if not all(isinstance(each, Traced | float | int) for each in others):
            return function(*map(_guarded, operands))
        result = derived(function.__name__, function, *operands)
        return _guarded(result) if decides else result

    return apply


class Traced:
    """`key` is the same for equal formulas, in whatever order a run has met them."""

    __slots__ = ("compute", "key", "operands", "trace")

    def __init__(
        self, trace: Trace, key: str, compute: Callable[..., Any] | None, operands: tuple[Any, ...]
    ) -> None:
        self.trace, self.key, self.compute, self.operands = trace, key, compute, operands

    __add__, __radd__ = _operator(operator.add), _operator(operator.add, True)
    __sub__, __rsub__ = _operator(operator.sub), _operator(operator.sub, True)
    __mul__, __rmul__ = _operator(operator.mul), _operator(operator.mul, True)
    __truediv__, __rtruediv__ = _operator(operator.truediv), _operator(operator.truediv, True)
    __pow__, __rpow__ = _operator(operator.pow), _operator(operator.pow, True)
    __neg__, __abs__ = _operator(operator.neg), _operator(operator.abs)

    __lt__, __le__ = _operator(operator.lt, decides=True), _operator(operator.le, decides=True)
    __gt__, __ge__ = _operator(operator.gt, decides=True), _operator(operator.ge, decides=True)
    __eq__, __ne__ = _operator(operator.eq, decides=True), _operator(operator.ne, decides=True)
    __bool__ = _operator(operator.truth, decides=True)

    def __float__(self) -> float:
        return float(_guarded(self))

    def __int__(self) -> int:
        return int(_guarded(derived("int", int, self)))

    def __hash__(self) -> int:
        return hash(_guarded(self))

    def __format__(self, form: str) -> str:
        return format(_guarded(self), form)

    def __repr__(self) -> str:
        return f"Traced({self.key})"

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(_guarded(self), dtype)

    def _sympy_(self) -> Any:
        return sympy.Float(_guarded(self))
