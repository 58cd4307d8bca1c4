"""Finds the function that a spec names, says when it has changed, and packs it for a worker."""

import base64
import hashlib
import inspect
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.problems.plugins import plugin_modules

Function = Callable[..., Any]


class LevelFunction(NamedTuple):
    """`digest` is that of the plugin's file. It is empty for a function given in Python."""

    call: Function
    digest: str = ""

    @staticmethod
    def named(name: str) -> "LevelFunction":
        known: dict[str, LevelFunction] = {}
        for module in plugin_modules():
            functions = {key: each for key, each in vars(module).items() if callable(each)}
            known |= {key: LevelFunction(f, module.__digest__) for key, f in functions.items()}
        if name not in known:
            remedy = "Give the file that defines it with --plugin, since a spec loads no code."
            own = [key for key, each in known.items() if inspect.isfunction(each.call)]
            remedy += f" {suggestion(name, own)}" if own else ""
            raise SpecError(f"There is no function {excerpt(name)}. {remedy}", "sampler.function")
        return known[name]

    @staticmethod
    def unpacked(text: str) -> "LevelFunction":
        import cloudpickle

        return LevelFunction(cloudpickle.loads(base64.b64decode(text)))

    def packed(self) -> str:
        """The function with all that it refers to, or its name if it can be imported."""
        import cloudpickle

        try:
            return base64.b64encode(cloudpickle.dumps(self.call)).decode()
        except Exception as error:
            raise SpecError(
                f"The sampler cannot be sent to a worker ({error}). Use workers=1, or keep open "
                "files and locks out of what it refers to."
            ) from error

    def source_digest(self) -> str:
        if self.digest:
            return self.digest
        try:
            digest = hashlib.sha256(self.packed().encode())
        except SpecError:  # nothing shows whether it has changed, so no stored sample is its own
            return secrets.token_hex()
        inner = self.call.func if isinstance(self.call, partial) else self.call
        with suppress(OSError, TypeError, KeyError, AttributeError):
            if inner.__module__ != "__main__":  # otherwise the packed form holds its code
                digest.update(Path(inspect.getfile(sys.modules[inner.__module__])).read_bytes())
        return digest.hexdigest()
