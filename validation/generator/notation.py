"""The short forms of a spec: definitions, vectors, arrays, reactions and market curves."""

import math

from validation.generator.draft import Draft, Number, rounded
from validation.reference import entries


def definitions(draft: Draft) -> None:
    """The payoff sees the state through two definitions, and the drift is one too."""
    draft.spec["define"] = {"seen": f"scaled({draft.observed}, 2)/2", "scaled(a, b)": "a*b"}
    draft.observed = "seen"
    if (key := draft.entries.get("drift", "")).startswith("sde.drift"):
        draft.spec["define"]["pull"] = entries.get(draft.spec, key)
        entries.put(draft.spec, key, "pull")


def vectors(draft: Draft) -> None:
    """The named numbers that may move become items of a list, and the payoff has a sum."""
    parameters, items = draft.spec["parameters"], [0.75, 0.25]
    for part, number in draft.numbers.items():
        if number.key.startswith("parameters."):
            items.append(number.value)
            entries.put(draft.spec, number.key, f"p[{len(items)}]")
            draft.numbers[part] = Number(f"parameters.p[{len(items)}]", number.value, number.scale)
    parameters["p"] = items
    draft.observed = f"({draft.observed})*sum(p[k] for k in 1..2)"


def array(draft: Draft) -> None:
    """A row of three units follows the component, and pushes it in turn."""
    sde, pull = draft.spec["sde"], draft.rate(1.1)
    sde["state"]["u[1..3]"] = "0.4*i - 0.3"
    sde["ends"] = {"u": draft.random.choice(["wrap", "nearest", "0.7"])}
    sde["drift"]["u[i]"] = f"{pull}*(0.7*u[i - 1] + 0.3*u[i + 1] - 2*u[i])"
    sde["drift"]["u[2]"] = f"{pull}*(tanh({draft.standardised()}) - mean(u))"
    sde.setdefault("diffusion", {})["u[i]"] = f"{draft.volatility(0.3)}*i"
    if draft.features["jumps"] != "none":
        kick = {"for": "1..2", "rate": f"{draft.rate(0.4)}*i", "update": {"u[i + 1]": "u[i]/2"}}
        draft.add_jump(kick)
    _push(draft, "tanh(u[1] + sum(u[k]/k for k in 2..3))")


def reactions(draft: Draft) -> None:
    """A species is made, pairs up and decays, and its pairs push the component."""
    sde = draft.spec["sde"]
    sde["state"] |= {"A": 3, "D": 0}
    sde["reactions"] = {
        "0 -> A": draft.rate(1.5),
        "2 A <-> D": [draft.rate(0.5), draft.rate(1.2)],
        "A => 0": f"{draft.rate(2)}*A/(1 + A)",
    }
    _push(draft, "min(D, 2)")


def _push(draft: Draft, force: str) -> None:
    size = draft.rate(0.9 * draft.spread / (draft.start if draft.is_positive else 1))
    factor = f"*{draft.component}" if draft.is_positive else ""
    draft.spec["sde"]["drift"][draft.component] += f" + {size}*{force}{factor}"


def market_curve(draft: Draft) -> None:
    """Discounts on zero rates or discount factors, by tenors."""
    days = [draft.time(share) * 365 for share in (0.3, 0.75, 1.5)]
    rates = [draft.rate(draft.between(*ends)) for ends in ((0.1, 0.2), (0.25, 0.3), (0.24, 0.28))]
    holds = draft.random.choice(["zero_rates", "discount_factors"])
    factors = [rounded(math.exp(-rate * day / 365)) for rate, day in zip(rates, days, strict=True)]
    draft.spec.setdefault("tables", {})["forward"] = {
        "points": [f"{day:.6f}D" for day in days],
        "values": rates if holds == "zero_rates" else factors,
        "holds": holds,
    }
    draft.spec["payoff"]["discount_rate"] = "forward(t)"
