"""A problem and its method as a line for people, and as a spec that gives them again."""

import math
from typing import Any

from mlmc_cli.errors import excerpt
from mlmc_cli.hierarchies.sde.method import Method
from mlmc_cli.hierarchies.statement import Statement
from mlmc_cli.problems.problem import Problem


def in_words(spec: Statement, problem: Problem) -> str:
    formulas = problem.formulas
    kind = [getattr(spec.payoff, entry, None) for entry in ("kind", "average", "name", "side")]
    entries = {key: getattr(spec.payoff, key, None) for key in ("strike", "barrier")}
    entries["exercise"] = spec.payoff.as_section().get("exercise")
    entries |= {
        key.removeprefix("payoff."): own.text
        for key, own in formulas.items()
        if key.count(".") == 1
        and key.startswith("payoff.")
        and own.text != "0"
        and key != "payoff.discount_rate"
    }
    listed = "".join(
        f", {key} {_short(value)}" for key, value in entries.items() if value is not None
    )
    starts = [f"{name} = {value:g}" for name, value in problem.sde.start.items() if " " not in name]
    start = (
        "a random start"
        if problem.sde.random_start
        else ", ".join(starts[:4] + ["..."] * (len(starts) > 4))
    )
    rate = spec.payoff.discount_rate
    discount = f"discount rate {_short(rate)}" if rate else "no discount"
    jumps = len(spec.sde.jumps or ()) if spec.sde.takes_jumps() else 0
    start += f", with {jumps} kind{'s' * (jumps > 1)} of jump" if jumps else ""
    payoff = " ".join(each for each in kind if isinstance(each, str))
    by = f"Derivative by {' and '.join(spec.derivative)}. " if spec.derivative else ""
    return (
        f"{by}Model {spec.sde.name} from {start}; horizon {problem.horizon:g}; payoff "
        f"{payoff}{listed}; {discount}."
    ) + "".join(f" Table {name}: {own.in_words}." for name, own in spec.named_tables.items())


def _short(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else excerpt(value)[1:-1]


def as_spec(spec: Statement, method: Method) -> dict[str, Any]:
    setup, stencil = method.setup, method.stencil
    scheme = setup.scheme.as_section()
    described: dict[str, Any] = {
        **({"parameters": spec.parameters} if spec.parameters else {}),
        **({"define": spec.define} if spec.define else {}),
        "sde": spec.sde.as_section(),
        "horizon": spec.horizon if spec.horizon < math.inf else "inf",
        "payoff": spec.payoff.as_section(),
        "scheme": scheme if len(scheme) > 1 else setup.scheme.name,
        "estimator": method.estimator.as_section(),
        "sampling": "sobol" if method.sobol else "random",
        "levels": {"h0": setup.h0, "refinement": setup.refinement},
    }
    if spec.payoff.finds_its_horizon:
        del described["horizon"]
    if spec.tables:
        described["tables"] = spec.written_tables
    if spec.statistics != ["mean"]:
        described["statistics"] = spec.statistics
    if not spec.tamed or setup.scheme.tames(setup.problem.sde):
        described["tamed"] = spec.tamed
    if not stencil:
        return described
    # As typed, because a bump must pass through the names in numeric entries.
    described |= {
        key: entry
        for key, entry in spec.written.items()
        if key != "tables" and (key != "horizon" or spec.horizon < math.inf)
    }
    return (
        described
        | {"derivative": spec.derivative}
        | ({} if stencil.pathwise else {"bump": stencil.bump})
    )
