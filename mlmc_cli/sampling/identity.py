"""When two runs would draw the same samples."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from mlmc_cli.sampling.hierarchy import AnyStated

# The packages whose code can change a sample. A test holds the list to the import contract.
NUMERICAL = (
    *(
        "samplers",
        "choice",
        "sampling",
        "derivatives",
        "importance",
        "statistics",
        "analysis",
        "statement",
        "estimators",
        "observers",
    ),
    *("schemes", "paths", "problems", "expressions", "engine", "driver"),
)


@cache
def code_digest() -> str:
    """A hash of all the source that can change a sample."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in NUMERICAL:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def identity_of(hierarchy: AnyStated, backend_fingerprint: str) -> dict[str, Any]:
    """All that decides a hierarchy's samples. It is the key under which they are stored."""
    problem = hierarchy.description | hierarchy.variant
    if tables := hierarchy.spec.named_tables:  # their numbers would swamp the store
        problem["tables"] = {name: table.digest for name, table in tables.items()}
    return {
        "problem": problem,
        "seed": hierarchy.spec.seed,
        "backend": backend_fingerprint,
        "code": [code_digest(), *hierarchy.foreign_code],
    }
