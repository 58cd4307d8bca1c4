"""Compiles the runtime's loops with Numba. Once they are cached, no run imports this."""

import importlib.util
import re
import sys
from typing import Any

import numba

from mlmc_cli.engine.compiled import OPTIONS
from mlmc_cli.engine.compiled.loader import MachineCode

_SIGNATURE = numba.void(numba.types.CPointer(numba.int64))
_EXTERNAL = re.compile(r'^declare [^@]*@"?([^"(]+)|^@"?([^" ]+)"? = external', re.MULTILINE)
_IN_USE: list[Any] = []  # machine code lives as long as its function


def compiled(name: str, source: str) -> tuple[int, MachineCode | None]:
    """The address of the source's `entry`, and its code if Numba hands that out."""
    spec = importlib.util.spec_from_loader(f"_mlmc_{name}", None)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    exec(compile(source, f"{name}.py", "exec"), vars(module))
    function = numba.cfunc(_SIGNATURE, **OPTIONS)(module.entry)
    _IN_USE.append(function)
    try:
        _, _, (code, _) = function._library.serialize_using_object_code()
    except (AttributeError, TypeError, ValueError, RuntimeError):  # this is no public interface
        return function.address, None
    needs = sorted({"".join(each) for each in _EXTERNAL.findall(function.inspect_llvm())})
    return function.address, MachineCode(function.native_name, needs, code)
