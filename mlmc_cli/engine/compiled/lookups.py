"""Looks numbers up in a table, one lane at a time. `engine/functions.py` has the tables' form.

A table lies among a stage's constants, and its own constant says where.
"""

from mlmc_cli.engine.compiled.vectors import REALS, WIDTH, Vector

_INDICES = f"<{WIDTH} x i32>"

# A bucket gives a cell at or just below the right one. The first choice also takes NaN into range.
_CELL = f"""
define internal {REALS} @cell_in(double* %constants, i32 %axis, {REALS} %values) noinline {{
start:
  %at = getelementptr double, double* %constants, i32 %axis
  %knots = getelementptr double, double* %at, i32 2
  %at_density = getelementptr double, double* %at, i32 1
  %real_count = load double, double* %at
  %count = fptosi double %real_count to i64
  %density = load double, double* %at_density
  %first = load double, double* %knots
  %end = getelementptr double, double* %knots, i64 %count
  %at_last = getelementptr double, double* %end, i64 -1
  %last = load double, double* %at_last
  %buckets = getelementptr double, double* %end, i64 1
  %memory = alloca {REALS}
  store {REALS} %values, {REALS}* %memory
  %lanes = bitcast {REALS}* %memory to double*
  br label %lane
lane:
  %number = phi i64 [0, %start], [%next_number, %found]
  %own = getelementptr double, double* %lanes, i64 %number
  %value = load double, double* %own
  %above = fcmp ogt double %value, %first
  %raised = select i1 %above, double %value, double %first
  %below = fcmp olt double %raised, %last
  %inside = select i1 %below, double %raised, double %last
  %distance = fsub double %inside, %first
  %real_bucket = fmul double %distance, %density
  %bucket = fptosi double %real_bucket to i64
  %at_guess = getelementptr double, double* %buckets, i64 %bucket
  %real_guess = load double, double* %at_guess
  %guess = fptosi double %real_guess to i64
  br label %search
search:
  %cell = phi i64 [%guess, %lane], [%next_cell, %search]
  %next_cell = add i64 %cell, 1
  %at_knot = getelementptr double, double* %knots, i64 %next_cell
  %knot = load double, double* %at_knot
  %passed = fcmp ole double %knot, %inside
  br i1 %passed, label %search, label %found
found:
  %real_cell = sitofp i64 %cell to double
  store double %real_cell, double* %own
  %next_number = add i64 %number, 1
  %more = icmp ult i64 %next_number, {WIDTH}
  br i1 %more, label %lane, label %done
done:
  %cells = load {REALS}, {REALS}* %memory
  ret {REALS} %cells
}}"""


def _offset(table: Vector) -> str:
    real = table.code.emit(f"extractelement {REALS} {table.name}, i32 0")
    return table.code.emit(f"fptosi double {real} to i32")


def cell_in(axis: Vector, value: Vector) -> Vector:
    value.code.declarations.add(_CELL)
    arguments = f"double* %constants, i32 {_offset(axis)}, {REALS} {value.name}"
    return value.result(f"call {REALS} @cell_in({arguments})")


def item_of(data: Vector, place: Vector) -> Vector:
    emit, items = place.code.emit, "undef"
    first = emit(f"getelementptr double, double* %constants, i32 {_offset(data)}")
    places = emit(f"fptosi {REALS} {place.name} to {_INDICES}")
    for lane in range(WIDTH):
        own = emit(f"extractelement {_INDICES} {places}, i32 {lane}")
        address = emit(f"getelementptr double, double* {first}, i32 {own}")
        item = emit(f"load double, double* {address}")
        items = emit(f"insertelement {REALS} {items}, double {item}, i32 {lane}")
    return Vector(place.code, items)
