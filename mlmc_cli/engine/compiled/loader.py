"""Loads saved machine code through llvmlite, which starts many times as fast as Numba does."""

import ctypes
import json
import sys
import zlib
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

# Numba's wrapper calls these to report an exception, and no kernel can raise one.
_FOR_EXCEPTIONS = (
    "numba_gil_ensure",
    "numba_gil_release",
    "numba_unpickle",
    "numba_do_raise",
    "numba_runtime_build_excinfo_struct",
    "NRT_Free",
    "NRT_MemInfo_call_dtor",
)
_ENGINES: list[Any] = []  # machine code lives as long as its engine


class MachineCode(NamedTuple):
    """An object file, with the name of its function and those of the symbols that it needs."""

    symbol: str
    needs: list[str]
    code: bytes

    def to_bytes(self, name: str) -> bytes:
        body = json.dumps([self.symbol, self.needs]).encode() + b"\n" + self.code
        return b"%08x" % zlib.crc32(name.encode() + body) + body

    @staticmethod
    def from_bytes(stored: bytes, name: str) -> "MachineCode | None":
        """None if it is damaged or is another kernel's, which must be known before it runs."""
        body = stored[8:]
        if not body or stored[:8] != b"%08x" % zlib.crc32(name.encode() + body):
            return None
        header, _, code = body.partition(b"\n")
        symbol, needs = json.loads(header)
        return MachineCode(symbol, needs, code)

    def loaded(self) -> int:
        """The function's address."""
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        if sys.platform != "linux" or not all(map(_provided, self.needs)):
            _ask_numba_for_symbols()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.code))
        engine.finalize_object()
        _ENGINES.append((engine, self.code))
        return int(engine.get_function_address(self.symbol))


def _provided(name: str) -> bool:
    """Whether the process has the symbol without Numba's help."""
    process = ctypes.CDLL(None)
    if name in _FOR_EXCEPTIONS:
        if not llvm.address_of_symbol(name):
            llvm.add_symbol(name, ctypes.cast(process.abort, ctypes.c_void_p).value)
        return True
    if name.startswith("llvm."):  # an instruction or a call into the C library, but for powi
        return not name.startswith("llvm.powi")
    return hasattr(process, name)


@cache
def _ask_numba_for_symbols() -> None:
    import numba

    numba.njit("void()")(lambda: None)  # its first compilation registers them all
