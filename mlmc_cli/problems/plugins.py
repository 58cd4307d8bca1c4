"""Loads further models, payoffs and estimators. Only the user does this, never a spec."""

import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from mlmc_cli.errors import SpecError
from mlmc_cli.problems.registry import Entry

ENTRY_POINT_GROUP = "mlmc_cli.plugins"
LOADED_FILES: list[str] = []  # so that a cluster's workers can load the same


def load_plugins(files: Iterable[Path | str] = ()) -> None:
    _load_installed()
    for file in files:
        _load_file(Path(file).resolve())


@cache
def _load_installed() -> None:
    from importlib.metadata import entry_points

    for entry_point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry_point.load()
        except Exception as error:
            raise SpecError(
                f"The installed plugin '{entry_point.name}' failed to load ({error!r}). "
                "Mend or uninstall its package."
            ) from error


def _load_file(path: Path) -> None:
    name = _module_name(path)
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or not path.is_file():
        raise SpecError(f"The plugin {path} is no Python file. Give the path of a .py file.")
    source = path.read_bytes()
    digest = hashlib.sha256(source).hexdigest()
    if getattr(sys.modules.get(name), "__digest__", None) == digest:
        _note_as_latest(path)
        return
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}:{lines[-1]}" if lines else path
        raise SpecError(f"{place}: The plugin failed to load: {error!r}. Mend it.") from error
    vars(module)["__digest__"] = digest
    _note_as_latest(path)


def _note_as_latest(path: Path) -> None:
    LOADED_FILES[:] = [*(each for each in LOADED_FILES if each != str(path)), str(path)]


def _module_name(path: Path) -> str:
    return f"_mlmc_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"


def plugin_modules() -> list[ModuleType]:
    """The files that have been loaded, with the latest last."""
    modules = (sys.modules[_module_name(Path(path))] for path in LOADED_FILES)
    return [module for module in modules if hasattr(module, "__digest__")]


def source_digest(entry: Entry) -> str:
    """Of the files that define an entry from outside the package."""
    digest = hashlib.sha256()
    for kind in type(entry).__mro__:
        if not issubclass(kind, Entry) or kind.built_in():
            continue
        try:
            digest.update(Path(inspect.getfile(kind)).read_bytes())
        except (OSError, TypeError):  # defined in a notebook, so it is new with each definition
            digest.update(str(id(kind)).encode())
    return digest.hexdigest()
