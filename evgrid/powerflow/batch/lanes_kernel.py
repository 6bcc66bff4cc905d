"""Moves loads from rows into lanes, and results from lanes into rows."""

from typing import Any

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.powerflow.batch.controls_kernel import reading_at
from evgrid.powerflow.batch.plan import Plan, Readout, Sums
from evgrid.powerflow.batch.simd import (
    LANES,
    callee,
    fma,
    load,
    negative,
    splat,
    sqrt,
    store,
    where_above,
)
from evgrid.powerflow.batch.sweeps_kernel import across, add_product, draw, sum_of
from evgrid.powerflow.batch.work import POWER, Results, Work


@callee
def gather(table: Floats, slot: Ints, power: Floats, offset: int) -> None:
    for lane in range(LANES):
        if slot[lane] >= 0:
            row, at = np.uint64(slot[lane]), np.uint64(offset + lane)
            for terminal in range(np.uint64(table.shape[1])):
                power[at + terminal * np.uint64(POWER)] = table[row, terminal]


@callee
def _scatter(work: Work, table: Floats, first: int, end: int) -> None:
    """Copy columns `first` to `end − 1` from `work.out`, where they start at 0."""
    out = work.out
    for lane in range(LANES):
        if work.slot[lane] >= 0:
            row, at = np.uint64(work.slot[lane]), np.uint64(lane)
            blank = 0.0 if work.solved[lane] else np.nan
            for column in range(np.uint64(end - first)):
                table[row, np.uint64(first) + column] = out[at + column * np.uint64(LANES)] + blank


@callee
def report_voltages(readout: Readout, work: Work, results: Results) -> None:
    cells, out, block = work.cells, work.out, len(work.out) // LANES
    for first in range(0, len(readout.node), block):
        end = min(first + block, len(readout.node))
        for point in range(first, end):
            re, im = across(cells, readout.node[point], readout.return_node[point])
            size = sqrt(fma(re, re, im * im)) * splat(readout.scale[point])
            store(out, (point - first) * LANES, size)
        _scatter(work, results.vm_pu, first, end)
        if len(results.va_deg):
            for at in range((end - first) * LANES):
                node = readout.node[first + at // LANES] + at % LANES
                other = readout.return_node[first + at // LANES] + at % LANES
                re_v, im_v = cells[node] - cells[other], cells[node + LANES] - cells[other + LANES]
                out[at] = np.degrees(np.arctan2(im_v, re_v))
            _scatter(work, results.va_deg, first, end)


@callee
def report_loading(sums: Sums, start: int, rows: Any, work: Work, table: Floats) -> None:
    cells, entries, block = work.cells, work.entries, len(work.out) // LANES
    for first in range(0, len(rows) - 1, block):
        end = min(first + block, len(rows) - 1)
        for conductor in range(first, end):
            largest = splat(np.nan)
            for index in range(start + rows[conductor], start + rows[conductor + 1]):
                re, im = sum_of(sums, index, cells, entries)
                squared = fma(re, re, im * im)
                largest = where_above(largest, squared, largest, squared)
            store(work.out, (conductor - first) * LANES, sqrt(largest))
        _scatter(work, table, first, end)


@callee
def report_power(plan: Plan, work: Work, power: Floats) -> None:
    draw(plan.terminals, work.cells, work.power, work.out)
    p = q = splat(0.0)
    for meter in range(len(plan.readout.meter_node)):
        re, im = sum_of(plan.sums, plan.stages.meters + meter, work.cells, work.entries)
        at = plan.readout.meter_node[meter]
        p, q = add_product(p, q, re, negative(im), work.cells, at)
    store(work.out, 2 * LANES, p - load(work.out, 0))
    store(work.out, 0, p)
    store(work.out, LANES, q)
    _scatter(work, power, 0, 3)


@callee
def report_readings(sensor: Ints, work: Work, table: Floats) -> None:
    for lane in range(LANES):
        if work.slot[lane] >= 0:
            for control in range(len(sensor)):
                reading = reading_at(work.cells, sensor[control, 0] + lane, sensor[control, 1])
                table[work.slot[lane], control] = reading if work.solved[lane] else np.nan
