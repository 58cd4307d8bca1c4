"""Loads further models, payoffs and estimators. Only the user does this, never a spec."""

import ast
import hashlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterable, Mapping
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
    neighbours = _modules_beside(path)
    texts = [source, *(file.read_bytes() for files in neighbours.values() for file in files)]
    digest = hashlib.sha256(b"\0".join(texts)).hexdigest()
    if getattr(sys.modules.get(name), "__digest__", None) == digest:
        _note_as_latest(path)
        return
    if neighbours:
        _make_importable(path.parent, neighbours)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}:{lines[-1]}" if lines else path
        raise SpecError(f"{place}: The plugin failed to load: {error!r}. Mend it.") from error
    vars(module)["__digest__"] = digest
    _note_as_latest(path)


def _modules_beside(path: Path) -> dict[str, list[Path]]:
    """The files of each module in a plugin's folder that it imports, however indirectly.

    Stored samples depend on those too.
    """
    found: dict[str, list[Path]] = {}
    waiting = [path]
    while waiting:
        for name in sorted(_imported_by(waiting.pop()) - found.keys() - {path.stem, "mlmc_cli"}):
            module, package = path.with_name(f"{name}.py"), path.with_name(name)
            is_package = (package / "__init__.py").is_file()
            files = [module] if module.is_file() else sorted(package.rglob("*.py")) * is_package
            found |= {name: files} if files else {}
            waiting += files
    return found


def _imported_by(file: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):  # loading it will say where
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.partition(".")[0] for name in names}


def _make_importable(folder: Path, neighbours: Mapping[str, list[Path]]) -> None:
    """The folder comes last, so that none of its files can hide a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    files = {str(file) for own in neighbours.values() for file in own}
    for name, module in list(sys.modules.items()):  # they may have changed since
        if name.partition(".")[0] in neighbours and getattr(module, "__file__", None) in files:
            del sys.modules[name]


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
        digest.update(getattr(sys.modules.get(kind.__module__), "__digest__", "").encode())
        try:
            digest.update(Path(inspect.getfile(kind)).read_bytes())
        except (OSError, TypeError):  # defined in a notebook, so it is new with each definition
            digest.update(str(id(kind)).encode())
    return digest.hexdigest()
