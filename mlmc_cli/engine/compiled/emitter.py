"""Writes a stage as LLVM's vector code, and has LLVM turn that into machine code.

The code is vectorised as it is written, so no optimising pass is needed. A stage then compiles in
some hundredths of a second.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from mlmc_cli.engine import functions as known
from mlmc_cli.engine.compiled import LANES, functions, lookups
from mlmc_cli.engine.compiled.loader import MachineCode
from mlmc_cli.engine.compiled.stages import OneLoop, Shape, Tabled
from mlmc_cli.engine.compiled.vectors import REALS, WIDTH, Code, Vector
from mlmc_cli.engine.lowering import Value

_FUNCTIONS = {name: (vars(functions) | vars(lookups))[name] for name in known.__all__}
_ARGUMENTS = "double* noalias %tile, double* noalias %constants, double %time, i64* noalias %table"


def machine_code(program: OneLoop | Tabled) -> MachineCode:
    code = Code()
    if isinstance(program, OneLoop):
        _one_loop(code, program)
    else:
        _loops_by_table(code, program.shapes)
    function = [f"define void @stage({_ARGUMENTS}) nounwind #0 {{", *code.lines, "ret void", "}"]
    # Without this, LLVM keeps to half of the width that AVX-512 has.
    attributes = 'attributes #0 = { "min-legal-vector-width"="512" }'
    module = llvm.parse_assembly("\n".join([*sorted(code.declarations), *function, attributes]))
    machine = _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return MachineCode("stage", [], machine.emit_object(module))


@cache
def _machine() -> Any:
    """This processor, or the one that Numba's settings name, so that they hold for all the code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    own_features = "" if name else llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name or llvm.get_host_cpu_name(),
        features=os.environ.get("NUMBA_CPU_FEATURES", own_features),
        codemodel="jitdefault",
        jit=True,
    )


def _computed(template: str, operands: Sequence[Vector]) -> Vector:
    """A template is the lowering's own Python, and holds no text from a spec."""
    names = {f"operand{number}": each for number, each in enumerate(operands)}
    return eval(template.format(*names), _FUNCTIONS | names)


def _label(code: Code) -> str:
    """Begins a new block, which the one before runs into."""
    label = code.name()
    code.lines += [f"br label {label}", f"{label[1:]}:"]
    return label


@contextmanager
def _over_lanes(code: Code) -> Iterator[str]:
    """A loop over the tile's vectors. It gives the address of their lanes in row 0."""
    before, last, following = _label(code), code.name(), code.name()
    head = _label(code)
    lane = code.emit(f"phi i64 [0, {before}], [{following}, {last}]")
    yield code.emit(f"getelementptr double, double* %tile, i64 {lane}")
    code.lines += [f"br label {last}", f"{last[1:]}:", f"{following} = add i64 {lane}, {WIDTH}"]
    more, after = code.emit(f"icmp ult i64 {following}, {LANES}"), code.name()
    code.lines += [f"br i1 {more}, label {head}, label {after}", f"{after[1:]}:"]


def _address(code: Code, lanes: str, offset: object) -> str:
    first = code.emit(f"getelementptr double, double* {lanes}, i64 {offset}")
    return code.emit(f"bitcast double* {first} to {REALS}*")


def _load(code: Code, lanes: str, offset: object) -> Vector:
    return Vector(
        code, code.emit(f"load {REALS}, {REALS}* {_address(code, lanes, offset)}, align 8")
    )


def _store(code: Code, lanes: str, offset: object, value: Vector) -> None:
    address = _address(code, lanes, offset)
    code.lines.append(f"store {REALS} {value.name}, {REALS}* {address}, align 8")


def _constant(code: Code, number: object) -> Vector:
    address = code.emit(f"getelementptr double, double* %constants, i64 {number}")
    return code.spread(code.emit(f"load double, double* {address}"))


def _one_loop(code: Code, program: OneLoop) -> None:
    values = {Value("time", 0): code.spread("%time")}

    def operand(value: Value, lanes: str = "") -> Vector:
        """Inputs and constants are read where they are used, which spares the registers."""
        if value.kind == "input":
            return _load(code, lanes, program.inputs[value.number] * LANES)
        return _constant(code, value.number) if value.kind == "constant" else values[value]

    # What depends on the time alone is the same in every lane, and comes before the loop.
    by_lane = []
    for each in program.assignments:
        if all(value.kind == "constant" or value in values for value in each.operands):
            values[each.target] = _computed(each.template, list(map(operand, each.operands)))
        else:
            by_lane.append(each)
    with _over_lanes(code) as lanes:
        for target, template, operands in by_lane:
            values[target] = _computed(template, [operand(each, lanes) for each in operands])
        for row, value in [(row, operand(value, lanes)) for row, value in program.stores]:
            _store(code, lanes, row * LANES, value)


def _loops_by_table(code: Code, shapes: Sequence[Shape]) -> None:
    def entry(first: str, place: int) -> str:
        address = code.emit(f"getelementptr i64, i64* {first}, i64 {place}")
        return code.emit(f"load i64, i64* {address}")

    count, first = entry("%table", 0), code.emit("getelementptr i64, i64* %table, i64 1")
    before = _label(code)
    head = _label(code)
    left = code.emit(f"phi i64 [{count}, {before}], [%left, %next]")
    at = code.emit(f"phi i64* [{first}, {before}], [%at, %next]")
    cases = " ".join(f"i64 {number}, label %shape{number}" for number in range(len(shapes)))
    code.lines.append(f"switch i64 {entry(at, 0)}, label %done [{cases}]")
    lengths = []
    for number, (template, kinds) in enumerate(shapes):
        code.lines.append(f"shape{number}:")
        target = code.emit(f"mul i64 {entry(at, 1)}, {LANES}")
        rows, fixed = {}, {}
        for place, kind in enumerate(kinds, 2):
            if kind == "row":
                rows[place] = code.emit(f"mul i64 {entry(at, place)}, {LANES}")
            elif kind == "constant":
                fixed[place] = _constant(code, entry(at, place))
            else:
                fixed[place] = code.spread("%time")
        with _over_lanes(code) as lanes:
            operands = fixed | {place: _load(code, lanes, row) for place, row in rows.items()}
            _store(
                code, lanes, target, _computed(template, [operands[n] for n in sorted(operands)])
            )
        lengths.append(f"[{len(kinds) + 2}, {_label(code)}]")
        code.lines.append("br label %next")
    code.lines += [
        "next:",
        f"%length = phi i64 {', '.join(lengths)}",
        f"%at = getelementptr i64, i64* {at}, i64 %length",
        f"%left = sub i64 {left}, 1",
        "%more = icmp sgt i64 %left, 0",
        f"br i1 %more, label {head}, label %done",
        "done:",
    ]
