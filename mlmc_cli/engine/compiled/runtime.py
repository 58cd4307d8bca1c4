"""The compiled loops around the generated stages. They are the same for every problem."""

import math
from typing import Any

import numpy as np
from numba import njit

from mlmc_cli.engine.compiled import INLINE, LANES, OPTIONS
from mlmc_cli.engine.compiled.intrinsics import call_stage, pointer
from mlmc_cli.engine.compiled.random import fill_normals, fill_uniforms
from mlmc_cli.engine.guide import stretch_of


@njit(**INLINE)
def _copy(source: Any, target: Any, count: int) -> None:
    for index in range(count):
        target[index] = source[index]


_stretch_of = njit(**INLINE)(stretch_of)


@njit(**INLINE)
def _steer(lane: Any, tile: Any, state: Any, sums: Any, first_path: int, row: Any) -> None:
    """One draw of a channel whose sums are given. The tile keeps what is left, and the count."""
    rest, counter = pointer(tile, lane[3] * LANES), pointer(tile, (lane[3] + 1) * LANES)
    done = np.int64(counter[0])
    number, first, end = _stretch_of(done, lane[0], lane[1])
    counter[0] = done + 1 if done + 1 < lane[0] else 0
    total = (
        pointer(sums, (lane[2] + number) * sums.shape[1] + first_path) if done == first else rest
    )
    if end - done == 1:
        _copy(total, row, LANES)
        return
    fill_normals(pointer(state, 0), row)
    share = 1.0 / (end - done)
    spread = math.sqrt(1.0 - share)
    for index in range(LANES):
        row[index] = share * total[index] + spread * row[index]
    if done == first:
        _copy(total, rest, LANES)
    for index in range(LANES):
        rest[index] -= row[index]


@njit(**OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
def _run_leg(
    leg: Any,
    tile: Any,
    constants: Any,
    tables: Any,
    state: Any,
    given: Any,
    used: int,
    sums: Any,
    first_path: int,
) -> int:
    """Returns how many of the given numbers are used up."""
    for repeat in range(leg.repeats):
        for draw in range(leg.normals + leg.uniforms):
            row = pointer(tile, (leg.first_draw + draw) * LANES)
            if given.size:
                _copy(pointer(given, used), row, LANES)
                used = (used + LANES) % given.size
            elif leg.lanes and tables[leg.lanes + 4 * draw]:
                _steer(pointer(tables, leg.lanes + 4 * draw), tile, state, sums, first_path, row)
            elif draw < leg.normals:
                fill_normals(pointer(state, 0), row)
            else:
                fill_uniforms(pointer(state, 0), row)
        time = leg.time + repeat * leg.duration
        own_constants, table = pointer(constants, leg.constants), pointer(tables, leg.table)
        call_stage(leg.address, pointer(tile, 0), own_constants, time, table)
    for at in range(leg.keeps, leg.keeps + 2 * leg.kept, 2):
        _copy(pointer(tile, tables[at + 1] * LANES), pointer(tile, tables[at] * LANES), LANES)
    return used


def walk(
    legs: Any,
    constants: Any,
    tables: Any,
    tile: Any,
    state: Any,
    given: Any,
    sums: Any,
    source: Any,
    outputs: Any,
    target: Any,
    carried: int,
    copies_left: Any,
) -> None:
    """Run the tree of legs depth first, one tile of paths after another."""
    count, used = target.shape[1], np.int64(0)
    for first in range(0, count, LANES):
        column = first % source.shape[1]
        for row in range(source.shape[0]):
            lane, at = 0, column
            while lane < LANES:
                run = min(LANES - lane, source.shape[1] - at)
                origin = pointer(source, row * source.shape[1] + at)
                _copy(origin, pointer(tile, row * LANES + lane), run)
                lane, at = lane + run, 0
        fork = -1
        while True:
            for number in range(max(fork, 0), len(legs)):
                leg = legs[number]
                if number != fork:
                    copies_left[number] = leg.copies - 1
                    if leg.copies > 1:
                        _copy(pointer(tile, 0), pointer(tile, leg.saved * LANES), carried * LANES)
                used = _run_leg(leg, tile, constants, tables, state, given, used, sums, first)
            fork = len(legs) - 1
            while fork >= 0 and copies_left[fork] == 0:
                fork -= 1
            if fork < 0:
                break
            copies_left[fork] -= 1
            _copy(pointer(tile, legs[fork].saved * LANES), pointer(tile, 0), carried * LANES)
        for row in range(len(outputs)):
            width = min(LANES, count - first)
            _copy(pointer(tile, outputs[row] * LANES), pointer(target, row * count + first), width)


def walk_while(
    legs: Any,
    constants: Any,
    tables: Any,
    tile: Any,
    state: Any,
    given: Any,
    sums: Any,
    source: Any,
    outputs: Any,
    target: Any,
    running: int,
    scratch: Any,
) -> None:
    """Repeat one leg, and hand the lane of each path that has stopped to the next path."""
    count, width, used = target.shape[1], source.shape[1], np.int64(0)
    cells, origins, results = pointer(tile, 0), pointer(source, 0), pointer(target, 0)
    path_in, free = pointer(scratch, 0), pointer(scratch, LANES)
    for lane in range(LANES):
        path_in[lane], free[lane] = -1, lane
    started, busy, column, stopped = 0, 0, 0, LANES
    while True:
        fresh = min(stopped, count - started)
        for index in range(fresh):
            path_in[free[index]] = started + index
        # Row by row, because the rows of one lane all compete for the same few cache lines.
        for row in range(source.shape[0]):
            at = column
            for index in range(fresh):
                cells[row * LANES + free[index]] = origins[row * width + at]
                at = at + 1 if at + 1 < width else 0
        column = (column + fresh) % width
        started, busy = started + fresh, busy + fresh
        if busy == 0:
            return
        used = _run_leg(legs[0], tile, constants, tables, state, given, used, sums, np.int64(0))
        stopped = 0
        for lane in range(LANES):  # without a branch, which would often be mispredicted
            free[stopped] = lane
            stopped += (path_in[lane] >= 0) & (not cells[running * LANES + lane] > 0.0)
        for row in range(len(outputs)):
            offset = outputs[row] * LANES
            for index in range(stopped):
                results[row * count + path_in[free[index]]] = cells[offset + free[index]]
        for index in range(stopped):
            path_in[free[index]] = -1
        busy -= stopped


def power_sums(values: Any, sums: Any) -> None:
    count = values.shape[1]
    head = min(count, 64)
    for number in range(values.shape[0]):
        row = pointer(values, number * count)
        offset = 0.0
        for index in range(head):
            offset += row[index] - row[0]
        sums[number, 0] = row[0] + offset / head
    for number in range(values.shape[0]):
        row, centre = pointer(values, number * count), sums[number, 0]
        first = second = third = fourth = 0.0
        for index in range(count):
            gap = row[index] - centre
            square = gap * gap
            first += gap
            second += square
            third += square * gap
            fourth += square * square
        sums[number, 1], sums[number, 2] = first, second
        sums[number, 3], sums[number, 4] = third, fourth


def count_below(values: Any, thresholds: Any, hits: Any) -> None:
    for first in range(0, len(values), 2048):  # a piece that stays in the cache
        piece, size = pointer(values, first), min(2048, len(values) - first)
        for number in range(len(thresholds)):
            threshold, found = thresholds[number], 0
            for index in range(size):
                found += piece[index] <= threshold
            hits[number] += found
