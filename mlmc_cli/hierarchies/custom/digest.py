"""A hash of a function with all that it refers to, which is the same in every process."""

import hashlib
import io
from typing import Any

import cloudpickle

# A class gains these as it is used, or they only repeat what the others say.
_NOT_ITS_OWN = "__dict__", "__weakref__", "_abc_impl", "__slotnames__"


class _Steady(cloudpickle.Pickler):
    """Its bytes are never read back.

    cloudpickle gives a script's class a random id, and Numba gives one to a compiled function.
    Here each stands for what it is made of. Those are a dict's items, which may refer back to it.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type) and obj.__module__ == "__main__":
            own = [(key, each) for key, each in vars(obj).items() if key not in _NOT_ITS_OWN]
            return dict, (), None, None, iter([(obj.__qualname__, obj.__bases__), *own])
        if type(obj).__module__.startswith("numba.") and hasattr(obj, "py_func"):
            options = sorted(map(repr, getattr(obj, "targetoptions", {}).items()))
            return dict, (), None, None, iter([("function", obj.py_func), ("options", options)])
        return super().reducer_override(obj)


def digest_of(function: Any) -> bytes:
    """Raises whatever pickling does, for a function that refers to an open file or a lock."""
    written = io.BytesIO()
    _Steady(written).dump(function)
    return hashlib.sha256(written.getvalue()).digest()
