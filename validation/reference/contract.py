"""Writes each kind of payoff in one general form, which is all that the walk knows."""

import ast
from dataclasses import dataclass, field

from validation.reference.constants import SAME_DATE
from validation.reference.expressions import Scope, parse


@dataclass
class Contract:
    """What a path pays. Every amount is an expression, and is discounted from when it is paid."""

    # Each output is paid at each of `times`, or at the horizon, by a path that has not left.
    outputs: list
    times: list[float] = field(default_factory=list)
    # A path that leaves the domain is paid `on_exit` in place of the outputs.
    domain: str | None = None
    on_exit: list = field(default_factory=list)
    domain_on_dates_only: bool = False
    # The source is earned for as long as the path runs.
    source: object = None
    # The memory is updated on the dates.
    dates: list[float] = field(default_factory=list)
    memory: dict = field(default_factory=dict)
    update: dict = field(default_factory=dict)
    discount_rate: object = 0

    def records(self) -> dict[str, tuple[str, str]]:
        """Finds each integral and extreme, as in {"lowest(x1)": ("lowest", "x1")}."""
        found = {}
        for text in (*self.outputs, *self.update.values()):
            for node in ast.walk(parse(text)):
                match node:
                    case ast.Call(ast.Name("integral" | "highest" | "lowest" as kind), [inner]):
                        found[ast.unparse(node)] = (kind, ast.unparse(inner))
        return found


def read_contract(spec: dict, scope: Scope) -> Contract:
    """Translates the `payoff` section."""
    price = "s" if spec["sde"]["model"] in ("heston", "bates") else "mean(x)"
    payoff = {"underlying": price, "side": "call", **spec["payoff"]}
    payoff["underlying"] = f"({payoff['underlying']})"
    payoff["dates"] = scope.dates(payoff.get("dates", []))
    contract = PAYOFFS[payoff["type"]](payoff, scope)
    contract.dates = payoff["dates"]
    contract.discount_rate = f"({payoff.get('discount_rate', 0)}) + ({payoff.get('potential', 0)})"
    return contract


def _option(payoff: dict, price: str, strike: object) -> str:
    if payoff["side"] == "call":
        return f"max({price} - ({strike}), 0)"
    return f"max(({strike}) - {price}, 0)"


def _vanilla(payoff: dict, scope: Scope) -> Contract:
    return Contract([_option(payoff, payoff["underlying"], payoff["strike"])])


def _digital(payoff: dict, scope: Scope) -> Contract:
    return Contract([f"({payoff['set']})*({payoff.get('amount', 1)})"])


def _cdf(payoff: dict, scope: Scope) -> Contract:
    return Contract([f"({payoff['of']}) <= ({level})" for level in payoff["at"]])


def _general(payoff: dict, scope: Scope) -> Contract:
    value = payoff["value"]
    return Contract(
        outputs=list(value.values()) if isinstance(value, dict) else [value],
        times=scope.dates(payoff.get("times", [])),
        memory=payoff.get("memory", {}),
        update=payoff.get("update", {}),
    )


def _asian(payoff: dict, scope: Scope) -> Contract:
    is_geometric = payoff.get("average") == "geometric"
    term = f"log{payoff['underlying']}" if is_geometric else payoff["underlying"]
    count = len(payoff["dates"])
    mean = f"(_total/{count})" if count else f"(integral({term})/horizon)"
    average = f"exp{mean}" if is_geometric else mean
    value = _option(payoff, average, payoff["strike"])
    return Contract([value], memory={"_total": 0}, update={"_total": f"_total + {term}"})


def _lookback(payoff: dict, scope: Scope) -> Contract:
    price = payoff["underlying"]
    has_strike = "strike" in payoff
    wants_highest = has_strike == (payoff["side"] == "call")
    contract = Contract([])
    if payoff["dates"]:
        best = "_best"
        contract.memory = {best: "-inf" if wants_highest else "inf"}
        contract.update = {best: f"{'max' if wants_highest else 'min'}(_best, {price})"}
    else:
        best = f"highest{price}" if wants_highest else f"lowest{price}"
    if has_strike:
        contract.outputs = [_option(payoff, best, payoff["strike"])]
    else:
        contract.outputs = [_option(payoff, price, best)]
    return contract


def _barrier(payoff: dict, scope: Scope) -> Contract:
    price = payoff["underlying"]
    place, *_, effect = payoff.get("kind", "down-and-out").replace("_", "-").split("-")
    level = payoff["barrier"]
    option = _option(payoff, price, payoff["strike"])
    rebate = payoff.get("rebate", 0)

    def untouched(lowest: str, highest: str) -> str:
        if place == "double":
            return f"{lowest} > ({level[0]}) and {highest} < ({level[1]})"
        return f"{lowest} > ({level})" if place == "down" else f"{highest} < ({level})"

    inside = untouched(price, price)
    if effect == "out":
        is_dated = bool(payoff["dates"])
        return Contract([option], domain=inside, on_exit=[rebate], domain_on_dates_only=is_dated)
    if payoff["dates"]:
        value = f"if(_clear, {rebate}, {option})"
        return Contract([value], memory={"_clear": 1}, update={"_clear": f"_clear and {inside}"})
    never_hit = untouched(f"lowest{price}", f"highest{price}")
    return Contract([f"if({never_hit}, {rebate}, {option})"])


def _exit_time(payoff: dict, scope: Scope) -> Contract:
    return Contract(["t"], domain=payoff["domain"], on_exit=["t"])


def _exit_cdf(payoff: dict, scope: Scope) -> Contract:
    where = payoff.get("where", 1)
    counted = [f"t <= ({time})*(1 + {SAME_DATE}) and ({where})" for time in payoff["at"]]
    return Contract([0] * len(counted), domain=payoff["domain"], on_exit=counted)


def _feynman_kac(payoff: dict, scope: Scope) -> Contract:
    boundary = payoff.get("boundary", 0)
    return Contract(
        outputs=[payoff.get("terminal", boundary)],
        domain=payoff["domain"],
        on_exit=[boundary],
        source=payoff.get("source"),
    )


PAYOFFS = {
    "vanilla": _vanilla,
    "digital": _digital,
    "cdf": _cdf,
    "european": _general,
    "path": _general,
    "stationary": _general,
    "asian": _asian,
    "lookback": _lookback,
    "barrier": _barrier,
    "exit_time": _exit_time,
    "exit_cdf": _exit_cdf,
    "feynman_kac": _feynman_kac,
}
