"""The few portable LLVM operations that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

STAGE_SIGNATURE = types.void(
    types.CPointer(types.float64),
    types.CPointer(types.float64),
    types.float64,
    types.CPointer(types.int64),
)


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def from_bits(_typing: Any, _bits: Any) -> Any:
    return types.float64(types.uint64), _bitcast


@intrinsic
def to_bits(_typing: Any, _value: Any) -> Any:
    return types.uint64(types.float64), _bitcast


@intrinsic
def single_from_bits(_typing: Any, _bits: Any) -> Any:
    return types.float32(types.uint32), _bitcast


@intrinsic
def single_to_bits(_typing: Any, _value: Any) -> Any:
    return types.uint32(types.float32), _bitcast


@intrinsic
def reversed_bits(_typing: Any, _word: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitreverse(arguments[0])

    return types.uint64(types.uint64), emit


@intrinsic
def as_singles(_typing: Any, _address: Any) -> Any:
    """The same memory, as 32-bit floats."""
    return types.CPointer(types.float32)(_address), _bitcast


@intrinsic
def pointer(_typing: Any, array: Any, _offset: Any) -> Any:
    """The address of an array's element. Indexing it needs no test for a negative index."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), emit


@intrinsic
def call_stage(
    _typing: Any, _address: Any, _tile: Any, _constants: Any, _time: Any, _table: Any
) -> Any:
    """Call a compiled stage by address, so that its caller is compiled only once."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        address, *operands = arguments
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(builder.inttoptr(address, kind.as_pointer()), operands)

    return types.void(types.int64, *STAGE_SIGNATURE.args), emit


@intrinsic
def as_pointer(_typing: Any, _address: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit
