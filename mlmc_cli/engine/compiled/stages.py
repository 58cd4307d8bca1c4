"""Lays a lowered stage out on the rows of a tile.

A stage of ordinary size is one loop over the tile's lanes. One of a model with hundreds of
components would take long to compile that way. So each shape of assignment gets one loop, and a
table says which rows it works on in turn. The code then does not grow with the model.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mlmc_cli.engine.lowering import Assignment, Lowered, Value
from mlmc_cli.engine.symbolic import Symbol

# In one loop. LLVM's time grows faster than the number of values that are alive together.
MOST_OPERANDS, MOST_ROWS = 5000, 200


class OneLoop(NamedTuple):
    """The stage's assignments, with the row of each input, and the value for each row it sets."""

    assignments: Sequence[Assignment]
    inputs: Sequence[int]
    stores: Sequence[tuple[int, Value]]


class Shape(NamedTuple):
    """An assignment's template, and whether each operand is a row, a constant or the time."""

    template: str
    kinds: tuple[str, ...]


class Tabled(NamedTuple):
    """A loop for each shape. The table has the count of assignments, and then for each one its
    shape's number, its target's row, and the row or the number of each operand."""

    shapes: Sequence[Shape]


class LaidOut(NamedTuple):
    """`program` is all that decides the machine code, so its text is the key in the cache."""

    program: OneLoop | Tabled
    table: list[int]
    rows: int  # of the tile, with the stage's own scratch rows


def laid_out(stage: Lowered, rows: Mapping[Symbol, int]) -> LaidOut:
    operands = sum(len(assignment.operands) for assignment in stage.assignments)
    if operands > MOST_OPERANDS or max(len(stage.inputs), len(stage.stores)) > MOST_ROWS:
        return _tabled(stage, rows)
    stores = [(rows[variable], value) for variable, value in stage.stores.items()]
    inputs = [rows[symbol] for symbol in stage.inputs]
    return LaidOut(OneLoop(stage.assignments, inputs, stores), [], len(rows))


def _tabled(stage: Lowered, rows: Mapping[Symbol, int]) -> LaidOut:
    # An input that is stored elsewhere is copied first, since its own row may be set before that.
    copies = {
        value: Value("result", -1 - number)
        for number, value in enumerate(stage.stores.values())
        if value.kind == "input"
    }
    places = {Value("input", number): rows[symbol] for number, symbol in enumerate(stage.inputs)}
    stores = []
    for variable, value in stage.stores.items():
        target = Value("input", -1 - rows[variable])
        places[target] = rows[variable]
        stores.append(Assignment(target, "{}", (copies.get(value, value),)))
    assignments = [Assignment(copy, "{}", (value,)) for value, copy in copies.items()]
    assignments += stage.assignments + stores
    last_use = {value: at for at, each in enumerate(assignments) for value in each.operands}

    shapes: dict[Shape, int] = {}
    free: list[int] = []
    table, used = [len(assignments)], len(rows)
    for at, (target, template, operands) in enumerate(assignments):
        if target not in places:
            if not free:
                free.append(used)
                used += 1
            places[target] = free.pop()
        kinds = tuple("row" if value in places else value.kind for value in operands)
        table += [shapes.setdefault(Shape(template, kinds), len(shapes)), places[target]]
        table += [places.get(value, value.number) for value in operands]
        done = {value for value in operands if value.kind == "result" and last_use[value] == at}
        free += sorted(places[value] for value in done)
    return LaidOut(Tabled(list(shapes)), table, used)
