"""When two runs would draw the same samples."""

from typing import Any

from mlmc_cli.sampling.chunks import code_digest
from mlmc_cli.spec.cases import Case
from mlmc_cli.spec.plugins import source_digest


def identity_of(case: Case, backend_fingerprint: str) -> dict[str, Any]:
    entries = case.spec.sde, case.spec.payoff, case.method.setup.scheme, case.method.estimator
    return {
        "problem": case.description,
        "seed": case.spec.seed,
        "backend": backend_fingerprint,
        "code": [code_digest(), *(source_digest(entry)[:16] for entry in entries)],
    }
