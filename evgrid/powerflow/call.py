"""The one call behind which the engines stand."""

import os
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evgrid.arrays import Floats, Ints
from evgrid.errors import InputError, suggest
from evgrid.grid.model import Feeder
from evgrid.powerflow.result import Flow, FlowInput, Setpoints

# Each module has `solve(feeder, given) -> Flow`.
ENGINES = {
    "batch": "evgrid.powerflow.batch.engine",
    "pandapower": "evgrid.powerflow.pandapower_engine",
    "opendss": "evgrid.powerflow.opendss_engine",
}


def power_flow(
    feeder: Feeder,
    p_kw: ArrayLike | None = None,
    q_kvar: ArrayLike | None = None,
    engine: str = "auto",
    taps: str | ArrayLike = "auto",
    *,
    constant_kw: ArrayLike | None = None,
    start_taps: ArrayLike | None = None,
    run_slots: int | None = None,
    tolerance: float = 1e-8,
    angles: bool = False,
    threads: int | None = None,
    setpoints: Setpoints | None = None,
) -> Flow:
    """Solve the power flow of each slot.

    Args:
        feeder: from `load_feeder`.
        p_kw: slots × terminals, in the order of `feeder.loads`; one row may be given flat. It is
            the power at nominal voltage and follows each terminal's load model. Default: nameplate.
        q_kvar: likewise. Default: each terminal keeps its nameplate power factor.
        engine: "batch", "pandapower", "opendss", or "auto": batch unless there are PV buses.
        taps: "auto" lets regulators and switched capacitors act, carrying their positions from
            slot to slot. "fixed" holds those stored with the feeder. An array (controls, or
            slots × controls, such as an earlier result's `taps`) holds the positions given.
        constant_kw: further load that does not vary with voltage, such as chargers, less PV. On a
            centre-tapped secondary its two halves share it equally.
        start_taps: where acting controls start. Default: the stored positions.
        run_slots: acting controls start afresh every so many slots, as for independent days.
        tolerance: the largest change of any voltage, in pu, in the last iteration.
        angles: whether to return `va_deg`.
        threads: for the batch engine. Default: every core. The result does not depend on it.
        setpoints: for the pandapower engine, values of `feeder.to_pandapower()` that change by
            slot, such as {("gen", "p_mw"): slots × generators}.
    """
    if not isinstance(feeder, Feeder):
        raise InputError(f"power_flow needs a Feeder, not {feeder!r:.60}. Use evgrid.load_feeder.")
    feeder.check_wiring()
    engine = choose_engine(feeder, engine)
    if setpoints and engine != "pandapower":
        raise InputError('setpoints need the engine "pandapower".')
    nameplate_kw, nameplate_kvar = (feeder.loads[key].to_numpy() for key in ("p_kw", "q_kvar"))
    active = _powers(feeder, nameplate_kw if p_kw is None else p_kw, "p_kw")
    if q_kvar is None:
        loaded = nameplate_kw != 0
        q_kvar = np.where(loaded, active / np.where(loaded, nameplate_kw, 1), 1) * nameplate_kvar
    slots = len(active)
    for name, value in (("run_slots", run_slots), ("threads", threads)):
        if value is not None and not (isinstance(value, int | np.integer) and value > 0):
            raise InputError(f"{name} must be a whole number above 0, but is {value!r}.")
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1, but is {tolerance!r}.")
    if isinstance(taps, str) and taps not in ("auto", "fixed"):
        raise InputError(f"taps cannot be '{taps}'. {suggest(taps, ['auto', 'fixed'])}")
    acting = isinstance(taps, str) and taps == "auto"
    if start_taps is not None and not acting:
        raise InputError('start_taps needs taps="auto". To hold positions, pass them as taps.')
    given = FlowInput(
        p_kw=active,
        q_kvar=_powers(feeder, q_kvar, "q_kvar", slots),
        constant_kw=None if constant_kw is None else _constant(feeder, constant_kw, slots),
        taps=_positions(feeder, start_taps if isinstance(taps, str) else taps, slots),
        acting=acting,
        run_slots=int(min(run_slots or slots, slots)) or 1,
        tolerance=float(tolerance),
        angles=angles,
        threads=threads or available_cores(),
        setpoints=setpoints,
    )
    return import_module(ENGINES[engine]).solve(feeder, given)


def choose_engine(feeder: Feeder, engine: str) -> str:
    """The engine that `engine` stands for on this feeder."""
    if engine == "auto":
        return "pandapower" if feeder.has_pv_buses else "batch"
    if engine not in ENGINES:
        raise InputError(f"unknown engine '{engine}'. {suggest(str(engine), ['auto', *ENGINES])}")
    return engine


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _numbers(values: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        return np.ascontiguousarray(np.atleast_2d(values), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def _powers(feeder: Feeder, values: ArrayLike, name: str, slots: int | None = None) -> Floats:
    table = _numbers(values, name)
    shape = (len(table) if slots is None else slots, len(feeder.loads))
    if table.shape != shape:
        raise InputError(
            f"{name} has shape {np.shape(values)}, but must be slots × terminals, {shape}: "
            f"a column for each row of {feeder.name}'s loads."
        )
    if not np.isfinite(table).all():
        slot, terminal = np.argwhere(~np.isfinite(table))[0]
        bus, phase = feeder.loads[["bus", "phase"]].iloc[terminal]
        raise InputError(
            f"{name} is {table[slot, terminal]} in slot {slot} at terminal {terminal} "
            f"(bus {bus}, phase {phase}). Give a finite number."
        )
    return table


def _constant(feeder: Feeder, values: ArrayLike, slots: int) -> Floats:
    table = _powers(feeder, values, "constant_kw", slots)
    if feeder.other_leg is None:
        return table
    return np.ascontiguousarray((table + table[:, feeder.other_leg]) / 2)


def _positions(feeder: Feeder, values: ArrayLike | None, slots: int) -> Ints:
    controls = feeder.controls
    table = _numbers([item.position for item in controls] if values is None else values, "taps")
    if table.shape not in ((1, len(controls)), (slots, len(controls))):
        raise InputError(
            f"taps has shape {table.shape}, but {feeder.name} has {len(controls)} controls. "
            "Give one position for each, or slots × controls."
        )
    for control, column in zip(controls, table.T, strict=True):
        if not ((column >= control.lowest) & (column <= control.highest) & (column % 1 == 0)).all():
            raise InputError(
                f"the positions of {control.name} must be whole numbers from {control.lowest} "
                f"to {control.highest}."
            )
    return np.array(np.broadcast_to(table, (slots, len(controls))), np.int64, order="C")
