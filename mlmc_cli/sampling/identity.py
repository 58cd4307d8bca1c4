"""When two runs would draw the same samples."""

from typing import Any

from mlmc_cli.choice.case import AnyCase
from mlmc_cli.problems.plugins import source_digest
from mlmc_cli.sampling.chunks import code_digest


def identity_of(case: AnyCase, backend_fingerprint: str) -> dict[str, Any]:
    entries = case.spec.sde, case.spec.payoff, case.method.setup.scheme, case.method.estimator
    return {
        "problem": case.description,
        "seed": case.spec.seed,
        "backend": backend_fingerprint,
        "code": [code_digest(), *(source_digest(entry)[:16] for entry in entries)],
    }
