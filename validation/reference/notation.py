"""Writes out a spec's definitions, vectors, arrays, reactions, ranges and market curves."""

import ast
import copy
import math
import re
from collections import Counter
from typing import Any

import numpy as np

from validation.reference.expressions import evaluate, parse

YEARS = {"D": 1 / 365, "W": 7 / 365, "M": 1 / 12, "Y": 1}
FORMULAS_OF_A_PAYOFF = "value underlying set of domain boundary terminal source potential where"


def written_out(spec: dict) -> dict:
    """Gives the same problem without those forms. The element `u[2]` is then called `u_2`."""
    spec = copy.deepcopy(spec)
    sde, payoff = spec["sde"], spec["payoff"]
    writer = _Writer(spec)
    spec["parameters"] = writer.parameters
    for key in "state", "drift", "diffusion", "reflect":
        if isinstance(sde.get(key), dict):
            sde[key] = writer.by_element(sde[key])
    for key in {"x0", "mu", "sigma"} & sde.keys():
        sde[key] = writer.entry(sde[key], {})
    reactions = [jump for each in sde.pop("reactions", {}).items() for jump in _jumps_of(*each)]
    if jumps := [*reactions, *sde.get("jumps", [])]:
        sde["jumps"] = [each for jump in jumps for each in writer.jumps(jump)]
    for key in payoff.keys() & {*FORMULAS_OF_A_PAYOFF.split(), "memory", "update", "discount_rate"}:
        payoff[key] = writer.entry(payoff[key], {})
    for key in payoff.keys() & {"times", "dates", "at"}:
        if isinstance(spread := payoff[key], dict):
            payoff[key] = np.linspace(spread["from"], spread["to"], spread["count"]).tolist()
    spec["tables"] = {name: _plain(table) for name, table in spec.get("tables", {}).items()}
    return spec


def _tree(text: object) -> ast.expr:
    return parse(re.sub(r"in (\w+)\.\.(\w+)", r"in range(\1, \2 + 1)", str(text)))


class _Writer:
    def __init__(self, spec: dict) -> None:
        self.ends = spec["sde"].get("ends", {})
        self.definitions = {}
        for key, text in spec.get("define", {}).items():
            name, *arguments = re.findall(r"\w+", key)
            self.definitions[name] = arguments, _tree(text)
        self.lengths: dict[str, int] = {}
        self.parameters = {}
        for name, entry in spec.get("parameters", {}).items():
            if isinstance(entry, list):
                self.lengths[name] = len(entry)
                self.parameters |= {f"{name}_{k}": item for k, item in enumerate(entry, 1)}
            else:
                self.parameters[name] = entry
        for key in spec["sde"].get("state", {}):
            if array := re.fullmatch(r"(\w+)\[1\.\.(\w+)\]", key):
                self.lengths[array[1]] = self._whole(_tree(array[2]))
        self.parameters = self.entry(self.parameters, {})

    def _whole(self, node: ast.expr) -> int:
        return round(float(evaluate(node, self.parameters)))

    def entry(self, entry: Any, bound: dict) -> Any:
        if isinstance(entry, dict):
            return {key: self.entry(each, bound) for key, each in entry.items()}
        if isinstance(entry, list):
            return [self.entry(each, bound) for each in entry]
        return ast.unparse(self._node(_tree(entry), bound)) if isinstance(entry, str) else entry

    def by_element(self, section: dict) -> dict:
        """A key for one element comes last, so that it overrules the array's."""
        found = {}
        for key in sorted(section, key=lambda key: bool(re.search(r"\[\d+\]", key))):
            name, _, index = key.rstrip("]").partition("[")
            if name not in self.lengths:
                found[key] = self.entry(section[key], {})
            for i in [int(index)] if index.isdigit() else range(1, self.lengths.get(name, 0) + 1):
                found[f"{name}_{i}"] = self.entry(section[key], {"i": ast.Constant(i)})
        return found

    def jumps(self, jump: dict) -> list[dict]:
        first, last = (self._whole(_tree(end)) for end in jump.pop("for", "1..1").split(".."))
        found = []
        for bound in ({"i": ast.Constant(i)} for i in range(first, last + 1)):
            own = self.entry(jump, bound)
            update = {self.entry(key, bound): new for key, new in own["update"].items()}
            found.append(own | {"update": update})
        return found

    def _node(self, node: Any, bound: dict) -> Any:
        match node:
            case ast.Name(name) if name in bound:
                return bound[name]
            case ast.Name(name) if name in self.definitions:
                return self._node(self.definitions[name][1], bound)
            case ast.Call(ast.Name(name), given) if name in self.definitions:
                arguments, body = self.definitions[name]
                values = [self._node(each, bound) for each in given]
                return self._node(body, bound | dict(zip(arguments, values, strict=True)))
            case ast.Subscript(ast.Name(name), index):
                return self._element(name, self._whole(self._node(index, bound)))
            case ast.Call(reduction, [ast.Name(name)]) if name in self.lengths:
                items = [self._element(name, i + 1) for i in range(self.lengths[name])]
                return ast.Call(reduction, items, [])
            case ast.Call(reduction, [ast.GeneratorExp(term, [loop])]):
                ends = [self._whole(self._node(end, bound)) for end in loop.iter.args]
                turns = ({loop.target.id: ast.Constant(k)} for k in range(*ends))
                return ast.Call(reduction, [self._node(term, bound | each) for each in turns], [])
            case list():
                return [self._node(each, bound) for each in node]
            case ast.AST():
                fields = {name: self._node(each, bound) for name, each in ast.iter_fields(node)}
                return type(node)(**fields)
        return node

    def _element(self, name: str, i: int) -> ast.expr:
        length, end = self.lengths[name], self.ends.get(name)
        if end == "wrap":
            i = (i - 1) % length + 1
        elif end == "nearest":
            i = min(max(i, 1), length)
        return ast.Name(f"{name}_{i}") if 1 <= i <= length else self._node(_tree(end), {})


def _jumps_of(reaction: str, constants: Any) -> list[dict]:
    left, arrow, right = re.split(r"(<->|->|=>)", reaction)
    if arrow == "<->":
        forward, backward = constants
        return _jumps_of(f"{left}->{right}", forward) + _jumps_of(f"{right}->{left}", backward)
    taken, given = (
        Counter({name: int(n or 1) for n, name in re.findall(r"(\d*) ?([A-Za-z]\w*)", side)})
        for side in (left, right)
    )
    rate = f"({constants})"
    for name, count in taken.items() if arrow == "->" else ():
        rate += "".join(f"*({name} - {n})" for n in range(count)) + f"/{math.factorial(count)}"
    update = {name: f"{name} + {given[name] - taken[name]}" for name in taken + given}
    return [{"rate": rate, "update": update}]


def _plain(table: dict) -> dict:
    if "holds" not in table:
        return table
    times = np.array([float(tenor[:-1]) * YEARS[tenor[-1]] for tenor in table["points"]])
    values = np.array([evaluate(parse(each), {}) for each in table["values"]])
    discounts = np.exp(-values * times) if table["holds"] == "zero_rates" else values
    rates = -np.diff(np.log([1, *discounts])) / np.diff([0, *times])
    starts = [0.0, *times[:-1].tolist()]
    return {"points": starts, "values": rates.tolist(), "interpolation": "previous"}
