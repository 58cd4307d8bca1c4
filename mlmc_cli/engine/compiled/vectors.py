"""Vectors of paths whose arithmetic writes LLVM's own text, one instruction for each operation.

Only portable instructions are used. LLVM cuts a vector to the width that the processor has.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Paths in one vector. That is several registers, whose chains of operations then overlap.
WIDTH = 16
REALS, WHOLES, TRUTHS = (f"<{WIDTH} x {element}>" for element in ("double", "i64", "i1"))
# A product and a sum may be fused. Nothing is assumed of NaN, so a path that fails stays visible.
_FUSING = "contract"


class Code:
    """The instructions of one function, and the intrinsics that they call."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: set[str] = set()
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def emit(self, instruction: str) -> str:
        """Adds an instruction, and gives the name of its result."""
        name = self.name()
        self.lines.append(f"{name} = {instruction}")
        return name

    def spread(self, scalar: str) -> "Vector":
        """One real number in every lane."""
        first = self.emit(f"insertelement {REALS} undef, double {scalar}, i32 0")
        order = f"<{WIDTH} x i32> zeroinitializer"
        return Vector(self, self.emit(f"shufflevector {REALS} {first}, {REALS} undef, {order}"))


def _arithmetic(instruction: str, reverse: bool = False) -> Callable[..., "Vector"]:
    def operation(self: "Vector", other: Any) -> "Vector":
        operands = [self.name, self.like(other)][:: -1 if reverse else 1]
        word = f"f{instruction} {_FUSING}" if self.kind == REALS else instruction
        return self.result(f"{word} {self.kind} {', '.join(operands)}", self.kind)

    return operation


def _comparison(relation: str) -> Callable[..., "Vector"]:
    """Every comparison with NaN is false."""

    def compare(self: "Vector", other: Any) -> "Vector":
        return self.result(f"fcmp {relation} {REALS} {self.name}, {self.like(other)}", TRUTHS)

    return compare


@dataclass(frozen=True, eq=False)
class Vector:
    """A value for each lane. `positive` has the lanes above 0, where those are known already."""

    code: Code
    name: str
    kind: str = REALS
    positive: "Vector | None" = None

    def like(self, other: Any) -> str:
        """The name of a vector, or a number in every lane."""
        if isinstance(other, Vector):
            return other.name
        bits = struct.unpack("<Q", struct.pack("<d", other))[0]
        element = f"double 0x{bits:016X}" if self.kind == REALS else f"i64 {other}"
        return f"<{', '.join([element] * WIDTH)}>"

    def result(self, instruction: str, kind: str = REALS) -> "Vector":
        return Vector(self.code, self.code.emit(instruction), kind)

    __add__, __radd__ = _arithmetic("add"), _arithmetic("add", reverse=True)
    __sub__, __rsub__ = _arithmetic("sub"), _arithmetic("sub", reverse=True)
    __mul__, __rmul__ = _arithmetic("mul"), _arithmetic("mul", reverse=True)
    __truediv__, __rtruediv__ = _arithmetic("div"), _arithmetic("div", reverse=True)
    __and__, __or__ = _arithmetic("and"), _arithmetic("or")
    __lshift__, __rshift__ = _arithmetic("shl"), _arithmetic("ashr")
    __lt__, __le__ = _comparison("olt"), _comparison("ole")
    __gt__, __ge__ = _comparison("ogt"), _comparison("oge")
    equals, either_is_nan = _comparison("oeq"), _comparison("uno")

    def __neg__(self) -> "Vector":
        return self.result(f"fneg {REALS} {self.name}")

    def has_bit(self, bit: int) -> "Vector":
        return self.result(f"icmp ne {WHOLES} {(self & bit).name}, zeroinitializer", TRUTHS)

    def bits(self) -> "Vector":
        """The same bits, read as whole numbers if they were real ones, and the other way round."""
        other = WHOLES if self.kind == REALS else REALS
        return self.result(f"bitcast {self.kind} {self.name} to {other}", other)

    def intrinsic(self, name: str, *others: Any) -> "Vector":
        """One of LLVM's own functions of real numbers, such as `sqrt`."""
        function = f"{REALS} @llvm.{name}.v{WIDTH}f64"
        self.code.declarations.add(f"declare {function}({', '.join([REALS] * (1 + len(others)))})")
        operands = ", ".join(f"{REALS} {self.like(each)}" for each in (self, *others))
        return self.result(f"call {function}({operands})")


def where(condition: Vector, if_true: Any, otherwise: Any) -> Vector:
    """A choice between two real values that are both computed, so that no lane needs a branch."""
    real = Vector(condition.code, "")
    choices = f"{REALS} {real.like(if_true)}, {REALS} {real.like(otherwise)}"
    return real.result(f"select {TRUTHS} {condition.name}, {choices}")
