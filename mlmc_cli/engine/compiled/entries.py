"""Calls the runtime's compiled loops from Python, with no help from Numba.

Each loop gets a generated entry that takes one list of whole numbers. An array stands in that list
as its address and its shape.
"""

import ctypes
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from mlmc_cli.engine.compiled.cache import KernelCache


class Kind(NamedTuple):
    """The type of an argument. One with no axes is a whole number."""

    dtype: np.dtype[Any]
    axes: int


def kind(dtype: Any, axes: int = 1) -> Kind:
    return Kind(np.dtype(dtype), axes)


def _source(module: str, name: str, kinds: Sequence[Kind], fastmath: Sequence[str]) -> str:
    words, arguments = (f"words[{place}]" for place in count()), []
    for number, each in enumerate(kinds):
        first, shape = next(words), "".join(f"{next(words)}, " for _ in range(each.axes))
        arguments.append(f"carray(as_pointer({first}), ({shape}), d{number})" if shape else first)
    dtypes = [each.dtype.descr if each.dtype.names else each.dtype.str for each in kinds]
    return "\n".join(
        [
            "from numba import carray, njit",
            "from numpy import dtype",
            "from mlmc_cli.engine.compiled.intrinsics import as_pointer",
            f"from mlmc_cli.engine.compiled.{module} import {name}",
            *(f"d{number} = dtype({each!r})" for number, each in enumerate(dtypes)),
            f"loop = njit(fastmath=set({fastmath!r}), error_model='numpy', _nrt=False,",
            f"    no_cpython_wrapper=True, no_cfunc_wrapper=True)({name})",
            "def entry(words):",
            f"    loop({', '.join(arguments)})\n",
        ]
    )


def entry(
    cache: KernelCache, loop: str, kinds: Sequence[Kind], fastmath: Sequence[str] = ("contract",)
) -> Callable[..., None]:
    """The compiled form of a loop such as `runtime.walk`. It releases the interpreter's lock."""
    module, name = loop.split(".")
    address = cache.address(name, _source(module, name, kinds, fastmath))
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)
    words_type = ctypes.c_int64 * sum(each.axes + 1 for each in kinds)

    def call(*arguments: Any) -> None:
        words = []
        for given, (dtype, axes) in zip(arguments, kinds, strict=True):
            if not axes:
                words.append(given)
            elif given.dtype == dtype and given.ndim == axes and given.flags.c_contiguous:
                words += given.ctypes.data, *given.shape
            else:
                raise TypeError(f"{loop} needs a contiguous array of {dtype} with {axes} axes")
        function(words_type(*words))

    return call
