"""The fixed-point power flow, on `LANES` slots at a time.

Each iteration turns terminal powers into currents at the present voltages, and solves Y·V = I
by two sparse sweeps. A lane stops changing once it has converged and every slot starts from the
same guess, so a slot's result depends on its own loads and starting taps alone, to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from evgrid.arrays import Bools, Floats, Ints
from evgrid.compiled import kernel
from evgrid.powerflow.batch.elimination import INVERT, SCALE
from evgrid.powerflow.batch.plan import CELL, Controls, Plan, Readout, Stages, Sums, Terminals
from evgrid.powerflow.batch.simd import LANES, fma, load, negative, splat, sqrt, store, where_above
from evgrid.powerflow.controls import MOST_REVERSALS, STEP_ALLOWANCE

MOST_ITERATIONS = 500
# Controls first look at a rough solution. They act on it only if their move would be the same
# anywhere within DOUBT steps of the reading, and otherwise wait for the exact one.
ROUGH_TOLERANCE = 3e-5
DOUBT = 0.02

POWER = 3 * LANES  # A terminal's p_kw, q_kvar and constant_kw.

# Callees need no cache of their own, and no reference counts: they allocate nothing.
callee = njit(error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = njit(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)


class Loads(NamedTuple):
    """Slots × terminals. `constant_kw` has no rows if there is none."""

    p_kw: Floats
    q_kvar: Floats
    constant_kw: Floats


class Segments(NamedTuple):
    """Stretches of slots, each solved in order by one lane from its own starting positions."""

    first: Ints
    end: Ints
    taps: Ints


class Results(NamedTuple):
    """`power` has the columns input_kw, input_kvar and loss_kw. `va_deg` may have no rows."""

    vm_pu: Floats
    va_deg: Floats
    loading_pct: Floats
    power: Floats
    readings: Floats
    converged: Bools
    taps: Ints


class Work(NamedTuple):
    """One thread's scratch space.

    `stamped` is the corner before factorisation. `taps` has each lane's present positions, then
    those it began the slot with. A lane's `tolerance` is 0 once its slot is done, and its `slot`
    is −1 while it is free.
    """

    cells: Floats
    power: Floats
    stamped: Floats
    entries: Floats
    out: Floats
    moving: Floats
    change: Floats
    tolerance: Floats
    slot: Ints
    end: Ints
    solved: Bools
    taps: Ints
    stamped_taps: Ints
    move: Ints
    direction: Ints
    reversals: Ints


@inlined
def _add_product(re: Any, im: Any, a_re: Any, a_im: Any, cells: Floats, at: Any) -> Any:
    x_re, x_im = load(cells, at), load(cells, at + LANES)
    return fma(negative(a_im), x_im, fma(a_re, x_re, re)), fma(a_im, x_re, fma(a_re, x_im, im))


@inlined
def _sum(sums: Sums, index: Any, cells: Floats, entries: Floats) -> Any:
    re = im = splat(0.0)
    after = np.uint64(index + 1)
    for term in range(sums.first[np.uint64(index)], sums.first[after]):
        a_re, a_im = splat(sums.real[term]), splat(sums.imag[term])
        re, im = _add_product(re, im, a_re, a_im, cells, sums.cell[term])
    for term in range(sums.lane_first[np.uint64(index)], sums.lane_first[after]):
        at = sums.lane_entry[term]
        a_re, a_im = load(entries, at), load(entries, at + LANES)
        re, im = _add_product(re, im, a_re, a_im, cells, sums.lane_cell[term])
    return re, im


@inlined
def _across(cells: Floats, node: Any, other: Any) -> Any:
    re = load(cells, node) - load(cells, other)
    return re, load(cells, node + LANES) - load(cells, other + LANES)


@callee
def _evaluate(sums: Sums, first: int, end: int, cells: Floats, entries: Floats) -> None:
    for index in range(first, end):
        re, im = _sum(sums, index, cells, entries)
        store(cells, sums.target[index], re)
        store(cells, sums.target[index] + LANES, im)


@inlined
def _share(shape: Floats, terminal: Any, column: int, squared: Any, size: Any, out: Floats) -> Any:
    """The share of its nominal power that a terminal draws at a voltage of `size`."""
    impedance, current = shape[terminal, column], shape[terminal, column + 1]
    rest = splat(1 - impedance - current)
    if shape[terminal, column + 2] != 0:
        store(out, 0, size)
        for lane in range(LANES):
            out[lane] **= shape[terminal, column + 2]
        rest = rest * load(out, 0)
    return fma(splat(impedance), squared, fma(splat(current), size, rest))


@callee
def _draw(terminals: Terminals, cells: Floats, power: Floats, out: Floats) -> None:
    """Set each terminal's current, conj(S / V), and leave the total power in `out`."""
    total = splat(0.0)
    for terminal in range(np.uint64(len(terminals.node))):
        re, im = _across(cells, terminals.node[terminal], terminals.return_node[terminal])
        squared = fma(re, re, im * im)
        at = np.int64(terminal) * POWER
        p, q = load(power, at), load(power, at + LANES)
        if terminals.law[terminal]:
            own = squared * splat(terminals.scale[terminal])
            size = sqrt(own) if terminals.law[terminal] > 1 else own
            p = p * _share(terminals.shape, terminal, 0, own, size, out)
            q = q * _share(terminals.shape, terminal, 3, own, size, out)
        p = p + load(power, at + 2 * LANES)
        total = total + p
        inverse = splat(1.0) / squared
        store(cells, terminals.current[terminal], fma(p, re, q * im) * inverse)
        store(cells, terminals.current[terminal] + LANES, fma(p, im, negative(q * re)) * inverse)
    store(out, 0, total)


@callee
def _back_substitute(sums: Sums, stages: Stages, work: Work) -> None:
    """Update the voltages of the lanes still moving, and note their largest squared change."""
    cells, entries = work.cells, work.entries
    moving, zero = load(work.moving, 0), splat(0.0)
    largest = zero
    for index in range(stages.backward, stages.sensors):
        re, im = _sum(sums, index, cells, entries)
        at = sums.target[np.uint64(index)]
        old_re, old_im = load(cells, at), load(cells, at + LANES)
        change = fma(re - old_re, re - old_re, (im - old_im) * (im - old_im))
        largest = where_above(largest, change, largest, change)  # NaN ends up here too.
        store(cells, at, where_above(moving, zero, re, old_re))
        store(cells, at + LANES, where_above(moving, zero, im, old_im))
    store(work.change, 0, largest)


@callee
def _converge(sums: Sums, stages: Stages, terminals: Terminals, work: Work) -> None:
    for iteration in range(MOST_ITERATIONS):
        _draw(terminals, work.cells, work.power, work.out)
        _evaluate(sums, stages.forward, stages.backward, work.cells, work.entries)
        _back_substitute(sums, stages, work)
        busy = False
        for lane in range(LANES):
            if work.moving[lane] > 0:
                change = work.change[lane]
                if change < work.tolerance[lane] * work.tolerance[lane]:
                    work.moving[lane] = 0
                elif not change < 1e12 or iteration == MOST_ITERATIONS - 1:
                    work.moving[lane] = 0
                    work.solved[lane] = False
                else:
                    busy = True
        if not busy:
            return


@callee
def _apply_taps(controls: Controls, work: Work) -> None:
    """Bring the per-lane entries up to date with `work.taps`."""
    stamped, entries = work.stamped, work.entries
    changed = False
    for lane in range(LANES):
        same = work.stamped_taps[lane, -1] == 1  # The last column marks a lane ever stamped.
        for control in range(len(controls.rank)):
            same &= work.stamped_taps[lane, control] == work.taps[lane, control]
            work.stamped_taps[lane, control] = work.taps[lane, control]
        if same:
            continue
        changed = True
        work.stamped_taps[lane, -1] = 1
        for entry in range(len(controls.constant)):
            stamped[entry * CELL + lane] = controls.constant[entry].real
            stamped[entry * CELL + LANES + lane] = controls.constant[entry].imag
        for stamp in range(len(controls.stamp_entry)):
            position = work.taps[lane, controls.stamp_control[stamp]]
            value = controls.values[controls.stamp_first[stamp] + position]
            stamped[controls.stamp_entry[stamp] + lane] += value.real
            stamped[controls.stamp_entry[stamp] + LANES + lane] += value.imag
    if changed:
        for at in range(0, len(controls.constant) * CELL, LANES):
            store(entries, at, load(stamped, at))
        _factorise_corner(controls.operations, entries)


@callee
def _factorise_corner(operations: Any, entries: Floats) -> None:
    zero = splat(0.0)
    for step in range(len(operations)):
        target, left, right = operations[step, 1], operations[step, 2], operations[step, 3]
        re, im = load(entries, target), load(entries, target + LANES)
        if operations[step, 0] == INVERT:
            inverse = splat(1.0) / fma(re, re, im * im)
            re, im = re * inverse, negative(im * inverse)
        elif operations[step, 0] == SCALE:
            re, im = _add_product(zero, zero, negative(re), negative(im), entries, left)
        else:
            a_re, a_im = load(entries, left), load(entries, left + LANES)
            re, im = _add_product(re, im, a_re, a_im, entries, right)
        store(entries, target, re)
        store(entries, target + LANES, im)


@callee
def _reading(cells: Floats, at: int, pairs: int) -> float:
    if pairs == 0:
        return np.sqrt(cells[at] * cells[at] + cells[at + LANES] * cells[at + LANES])
    reactive = 0.0
    for voltage in range(at, at + pairs * CELL, CELL):
        current = voltage + pairs * CELL
        reactive += (
            cells[voltage + LANES] * cells[current] - cells[voltage] * cells[current + LANES]
        )
    return reactive


@callee
def _wanted(controls: Controls, control: int, work: Work, lane: int, doubt: float) -> int:
    """The move of `controls.wanted_moves`, with the readings shifted up by `doubt` steps."""
    rule, sensor = controls.rule, controls.sensor
    step = rule[control, 2]
    reading = _reading(work.cells, sensor[control, 0] + lane, sensor[control, 1]) + doubt * step
    gap = min(max(reading, rule[control, 0]), rule[control, 1]) - reading
    steps = np.ceil(min(abs(gap / step) / STEP_ALLOWANCE, 1e6))
    move = int(steps) if gap * step > 0 else -int(steps)
    if sensor[control, 2] >= 0:
        volts = _reading(work.cells, sensor[control, 2] + lane, 0) * (1 + doubt / 100)
        if volts < rule[control, 3]:
            move = 1
        elif volts > rule[control, 4]:
            move = -1
    position = work.taps[lane, control]
    if work.reversals[lane, control] >= MOST_REVERSALS:
        return 0
    return min(max(position + move, controls.lowest[control]), controls.highest[control]) - position


@callee
def _act(controls: Controls, work: Work, lane: int, doubt: float) -> bool:
    """Move the controls of the first rank that wants to. False if none does, or if in doubt."""
    count, found = 0, False
    for control in controls.order:
        if found and controls.rank[control] != controls.rank[controls.order[count - 1]]:
            break
        move = _wanted(controls, control, work, lane, doubt)
        if doubt > 0 and move != _wanted(controls, control, work, lane, -doubt):
            return False
        work.move[count] = move
        found |= move != 0
        count += 1
    for place in range(count):
        control, move = controls.order[place], work.move[place]
        if move:
            work.taps[lane, control] += move
            work.reversals[lane, control] += work.direction[lane, control] * move < 0
            work.direction[lane, control] = move
    return found


@callee
def _settle(plan: Plan, work: Work, acting: bool, tolerance: float) -> None:
    """Solve the lanes' slots, moving their controls until none wants to move."""
    stages, controls = plan.stages, plan.controls
    rough = max(ROUGH_TOLERANCE, tolerance) if acting else tolerance
    for cell in range(stages.sensors - stages.backward):
        store(work.cells, cell * CELL, splat(plan.guess[cell].real))
        store(work.cells, cell * CELL + LANES, splat(plan.guess[cell].imag))
    for lane in range(LANES):
        work.solved[lane] = True
        work.moving[lane] = work.slot[lane] >= 0
        work.tolerance[lane] = rough if work.slot[lane] >= 0 else 0
        for control in range(len(controls.rank)):
            work.direction[lane, control] = work.reversals[lane, control] = 0
    busy = True
    while busy:
        _apply_taps(controls, work)
        _converge(plan.sums, stages, plan.terminals, work)
        if not acting:
            return
        _evaluate(plan.sums, stages.sensors, stages.skipped, work.cells, work.entries)
        busy = False
        for lane in range(LANES):
            if work.tolerance[lane] > 0 and work.solved[lane]:
                exact = work.tolerance[lane] == tolerance
                if _act(controls, work, lane, 0.0 if exact else DOUBT):
                    work.tolerance[lane] = rough
                else:
                    work.tolerance[lane] = 0 if exact else tolerance
                work.moving[lane] = work.tolerance[lane]
                busy |= work.tolerance[lane] > 0


@callee
def _gather(table: Floats, slot: Ints, power: Floats, offset: int) -> None:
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
def _report_voltages(readout: Readout, work: Work, results: Results) -> None:
    cells, out, block = work.cells, work.out, len(work.out) // LANES
    for first in range(0, len(readout.node), block):
        end = min(first + block, len(readout.node))
        for point in range(first, end):
            re, im = _across(cells, readout.node[point], readout.return_node[point])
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
def _report_loading(sums: Sums, start: int, rows: Any, work: Work, table: Floats) -> None:
    cells, entries, block = work.cells, work.entries, len(work.out) // LANES
    for first in range(0, len(rows) - 1, block):
        end = min(first + block, len(rows) - 1)
        for conductor in range(first, end):
            largest = splat(np.nan)
            for index in range(start + rows[conductor], start + rows[conductor + 1]):
                re, im = _sum(sums, index, cells, entries)
                squared = fma(re, re, im * im)
                largest = where_above(largest, squared, largest, squared)
            store(work.out, (conductor - first) * LANES, sqrt(largest))
        _scatter(work, table, first, end)


@callee
def _report_power(plan: Plan, work: Work, power: Floats) -> None:
    _draw(plan.terminals, work.cells, work.power, work.out)
    p = q = splat(0.0)
    for meter in range(len(plan.readout.meter_node)):
        re, im = _sum(plan.sums, plan.stages.meters + meter, work.cells, work.entries)
        at = plan.readout.meter_node[meter]
        p, q = _add_product(p, q, re, negative(im), work.cells, at)
    store(work.out, 2 * LANES, p - load(work.out, 0))
    store(work.out, 0, p)
    store(work.out, LANES, q)
    _scatter(work, power, 0, 3)


@callee
def _report_readings(sensor: Ints, work: Work, table: Floats) -> None:
    for lane in range(LANES):
        if work.slot[lane] >= 0:
            for control in range(len(sensor)):
                reading = _reading(work.cells, sensor[control, 0] + lane, sensor[control, 1])
                table[work.slot[lane], control] = reading if work.solved[lane] else np.nan


@callee
def _advance(work: Work, results: Results, until_merged: bool) -> None:
    """Record each lane's positions and go to its next slot. An unsolved slot moves nothing."""
    for lane in range(LANES):
        slot = work.slot[lane]
        if slot >= 0:
            results.converged[slot] = work.solved[lane]
            merged = until_merged
            for control in range(work.taps.shape[1]):
                if not work.solved[lane]:
                    work.taps[lane, control] = work.taps[LANES + lane, control]
                merged &= results.taps[slot, control] == work.taps[lane, control]
                results.taps[slot, control] = work.taps[lane, control]
            work.slot[lane] = -1 if merged or slot + 1 == work.end[lane] else slot + 1


@kernel
def solve_segments(
    plan: Plan,
    loads: Loads,
    segments: Segments,
    acting: bool,
    until_merged: bool,
    tolerance: float,
    work: Work,
    results: Results,
) -> None:
    """Solve `segments` into `results`. A lane that is free takes the next segment.

    With `until_merged`, a segment that was solved before, from other positions, stops at the
    first slot that ends with the positions already recorded: the rest would not change.
    """
    stages, waiting = plan.stages, 0
    while True:
        busy = False
        for lane in range(LANES):
            fresh = work.slot[lane] < 0 and waiting < len(segments.first)
            for control in range(work.taps.shape[1]):
                if fresh:
                    work.taps[lane, control] = segments.taps[waiting, control]
                work.taps[LANES + lane, control] = work.taps[lane, control]
            if fresh:
                work.slot[lane], work.end[lane] = segments.first[waiting], segments.end[waiting]
                waiting += 1
            busy |= work.slot[lane] >= 0
        if not busy:
            return
        _gather(loads.p_kw, work.slot, work.power, np.int64(0))
        _gather(loads.q_kvar, work.slot, work.power, np.int64(LANES))
        if len(loads.constant_kw):
            _gather(loads.constant_kw, work.slot, work.power, np.int64(2 * LANES))
        _settle(plan, work, acting, tolerance)
        _evaluate(plan.sums, stages.sensors, stages.currents, work.cells, work.entries)
        _report_readings(plan.controls.sensor, work, results.readings)
        _report_voltages(plan.readout, work, results)
        rows = plan.readout.conductor_first
        _report_loading(plan.sums, stages.currents, rows, work, results.loading_pct)
        _report_power(plan, work, results.power)
        _advance(work, results, until_merged)
