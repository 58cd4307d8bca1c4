"""The `sampler` section of a spec, and the function that it names."""

import base64
import hashlib
import inspect
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, model_validator

from mlmc_cli.errors import SpecError, excerpt, suggestion
from mlmc_cli.hierarchies.statement import Level
from mlmc_cli.problems.fields import (
    LOOSE_SPELLING,
    Formula,
    OneOrMore,
    Positive,
    Section,
    Text,
    Whole,
    read_number,
    within,
)
from mlmc_cli.problems.plugins import plugin_modules

NEEDS_SINGLE_SAMPLES = (
    "That needs single samples, and the form sums gives only their sums. Use the form samples."
)


def _read_option(value: Any) -> Any:
    """A spec holds text alone.

    What reads as a whole number, a number or a truth value becomes one.
    """
    if isinstance(value, dict):
        return {key: _read_option(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_read_option, value))
    if not isinstance(value, str):
        return value
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    if re.fullmatch(r"[-+]?[0-9]{1,40}", value):
        return int(value)
    with suppress(SpecError):
        if value not in ("e", "horizon"):
            return read_number(value)
    return value


class SamplerSection(Section):
    """Your own function that samples a level, in place of `sde` and `payoff`."""

    function: Formula
    """The name of a function at the top level of a file that is given with `--plugin`."""
    options: Annotated[dict[str, Any], BeforeValidator(_read_option)] = {}
    """Keyword arguments for the function."""
    form: Annotated[Literal["samples", "normals", "sums"], LOOSE_SPELLING] = "samples"
    """How the function is called, and what it returns."""
    dimension: Annotated[Whole, within(1, 10_000_000)] | None = None
    """For the form `normals`: the standard normal numbers in one sample."""
    outputs: OneOrMore[Text] | None = None
    """Names for the columns of the arrays. Of a mapping, only these entries are taken."""
    on_failure: Annotated[Literal["stop", "redraw"], LOOSE_SPELLING] = "stop"
    """What follows a sample that is not finite. With `redraw`, the mean is that of the others."""
    finest: Level | None = None
    """A level that has no bias, and is the last."""
    alpha: Positive | None = None
    """The power of h with which the corrections' mean falls. By default it is fitted."""
    beta: Positive | None = None
    """The same for their variance."""

    @model_validator(mode="after")
    def _dimension_for_normals(self) -> "SamplerSection":
        if self.form == "normals" and not self.dimension:
            raise SpecError(
                "The form normals needs the numbers in one sample. Add it.", "dimension"
            )
        if self.form != "normals" and self.dimension:
            raise SpecError(
                "It is for the form normals. Add form: normals, or remove it.", "dimension"
            )
        return self

    @model_validator(mode="after")
    def _single_samples_for_outputs(self) -> "SamplerSection":
        if self.outputs and len(set(self.outputs)) < len(self.outputs):
            raise SpecError("A name is given twice. Give each output its own.", "outputs")
        for key, is_asked in ("outputs", self.outputs), ("on_failure", self.on_failure != "stop"):
            if is_asked and self.form == "sums":
                raise SpecError(NEEDS_SINGLE_SAMPLES, key)
        return self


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
        from mlmc_cli.hierarchies.custom.digest import digest_of

        try:
            digest = hashlib.sha256(digest_of(self.call))
        except Exception:  # nothing shows whether it has changed, so no stored sample is its own
            return secrets.token_hex()
        inner = self.call.func if isinstance(self.call, partial) else self.call
        with suppress(OSError, TypeError, KeyError, AttributeError):
            if inner.__module__ != "__main__":  # otherwise the packed form holds its code
                digest.update(Path(inspect.getfile(sys.modules[inner.__module__])).read_bytes())
        return digest.hexdigest()
