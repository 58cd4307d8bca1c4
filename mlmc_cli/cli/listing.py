"""What `mlmc list` shows."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mlmc_cli.cli.console import as_table, plain_console
from mlmc_cli.errors import SpecError
from mlmc_cli.hierarchies.sde.case import Case
from mlmc_cli.methods.estimator import Estimator
from mlmc_cli.output.summary import Summary
from mlmc_cli.problems.registry import Entry
from mlmc_cli.spec.schema import ENTRIES, Spec

# Rates depend on the problem, so the registry is asked about a typical one for each payoff.
_PAYOFFS: list[dict[str, Any]] = [
    {"type": "vanilla", "strike": 1},
    {"type": "digital", "set": "mean(x) > 1"},
    {"type": "asian", "strike": 1},
    {"type": "lookback"},
    {"type": "barrier", "strike": 1, "barrier": -1},
    {"type": "exit_time", "domain": "max(abs(x)) < 9"},
]
_COMMUTING = {"model": "gbm", "sigma": 0.2}
_MODELS = {"euler": _COMMUTING, "milstein": _COMMUTING, "antithetic_milstein": "clark_cameron"}


def print_registry() -> None:
    console = plain_console()
    for kind in ENTRIES.values():
        cells = [[n, entry.summary(), _fields(entry)] for n, entry in kind.registry.entries.items()]
        header = [kind.registry.kind, "what it is", "entries and defaults"]
        console.print(as_table(Summary(header, cells), numbers=False), "")
    console.print("Theoretical rates α, β, γ: mean ~ h^α, variance ~ h^β, work ~ h^-γ")
    console.print(
        as_table(Summary(["payoff", "estimator", *_MODELS], list(_rates())), numbers=False)
    )
    console.print("The last column is for noise that does not commute.")


def _fields(entry: type[Entry]) -> str:
    def described(name: str, default: Any) -> str:
        default = default[0] if isinstance(default, list) and len(default) == 1 else default
        text = f"{default:g}" if isinstance(default, float) else json.dumps(default).strip('"')
        return f"[{name}]" if default is None else f"{name}={text}"

    fields = entry.model_fields.items()
    return ", ".join(
        name
        if field.is_required()
        else described(name, field.get_default(call_default_factory=True))
        for name, field in fields
    )


def _rates() -> Iterator[list[str]]:
    for payoff in _PAYOFFS:
        for estimator in Estimator.registry.entries:
            cells = dict.fromkeys(_MODELS, "")
            for scheme, sde in _MODELS.items():
                spec = {"sde": sde, "payoff": payoff, "scheme": scheme, "estimator": estimator}
                with suppress(SpecError, ValueError):  # the pair is not sound for this payoff
                    rates = Case.of(Spec.model_validate(spec)).method.rates
                    cells[scheme] = f"{rates.alpha:g}, {rates.beta:g}, {rates.gamma:g}"
            if any(cells.values()):
                yield [payoff["type"], estimator, *cells.values()]
