"""Runs one algorithm on one problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from evgrid.arrays import Floats
from evgrid.charging.interface import Algorithm, RunLog
from evgrid.charging.problem import Problem
from evgrid.charging.registry import check_class, find_algorithm
from evgrid.errors import ComputationError, InputError
from evgrid.settings import Section, validate

# The relative error of a general solver that is forgiven in a plan.
SLACK = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The power of every stay in every slot, and the record of how it was found."""

    algorithm: str
    problem: Problem
    cells_kw: Floats
    options: Section
    log: RunLog

    def __repr__(self) -> str:
        fleet, timeline = self.problem.fleet, self.problem.timeline
        head = (
            f"<Schedule {self.algorithm}: {len(fleet):,} stays on {timeline.slots:,} slots, "
            f"{self.delivered_kwh.sum():,.1f} of {fleet.energy_kwh.sum():,.1f} kWh delivered, "
            f"peak {self.total_kw.max():,.1f} kW{'' if self.converged else ', not converged'}>"
        )
        return "\n".join([head, *self.log.notes])

    @property
    def iterations(self) -> int:
        return self.log.iterations

    @property
    def messages(self) -> int:
        return self.log.messages

    @property
    def converged(self) -> bool:
        return self.log.converged

    @property
    def trace(self) -> pd.Series:
        """The convergence trace, named after what it measures."""
        return pd.Series(self.log.trace, dtype=float, name=self.log.trace_label)

    @property
    def time(self) -> pd.DatetimeIndex:
        """The start of each slot."""
        return self.problem.timeline.index

    @property
    def total_kw(self) -> Floats:
        """Base load and EV load together, in each slot."""
        return self.problem.base_kw + self.ev_kw

    @cached_property
    def power_kw(self) -> Floats:
        """Vehicles × slots."""
        return self.problem.stays.dense(self.cells_kw)

    @cached_property
    def ev_kw(self) -> Floats:
        """The whole fleet's power in each slot."""
        return self.problem.stays.per_slot(self.cells_kw)

    @cached_property
    def delivered_kwh(self) -> Floats:
        return self.problem.stays.per_stay(self.cells_kw) * self.problem.timeline.slot_hours

    @cached_property
    def unmet_kwh(self) -> Floats:
        """What each vehicle lacks when it leaves or the horizon ends."""
        return np.maximum(self.problem.fleet.energy_kwh - self.delivered_kwh, 0)

    def to_frame(self) -> pd.DataFrame:
        """base_kw, ev_kw and total_kw by time."""
        columns = {"base_kw": self.problem.base_kw, "ev_kw": self.ev_kw, "total_kw": self.total_kw}
        return pd.DataFrame(columns, index=self.time)


def solve(
    algorithm: str | type[Algorithm], problem: Problem, options: Mapping[str, Any] | None = None
) -> Schedule:
    """Run an algorithm, given by name or as a class."""
    kind = find_algorithm(algorithm) if isinstance(algorithm, str) else check_class(algorithm)
    checked = validate(kind.Options, options or {}, f"the options of {kind.name}")
    if kind.needs_network and problem.network is None:
        raise InputError(f"{kind.name} needs a feeder. Pass feeder=, or use evgrid.run.")
    instance = kind(checked, np.random.default_rng(problem.seed))
    cells_kw = _within_limits(kind.name, problem, instance.plan(problem))
    result = Schedule(kind.name, problem, cells_kw, checked, instance.log)
    _check_energy(result, getattr(kind, "carries_over", False))
    return result


def _within_limits(name: str, problem: Problem, planned: Any) -> Floats:
    """What `plan` returned as cells, less a solver's rounding beyond the bounds."""
    from evgrid.charging.stays_kernel import first_outside

    stays = problem.stays
    table = (len(problem.fleet), stays.slots)
    try:
        cells = np.require(planned, float, ["C", "W"])
    except (TypeError, ValueError):
        cells = np.array(np.nan)
    if cells.shape == table:
        dense, cells = cells, cells[stays.cell_stay(), stays.cell_slot()]
        astray = ~(np.abs(dense - stays.dense(cells)) <= SLACK) & (stays.dense(stays.limit_kw) == 0)
        if astray.any():
            stay, slot = np.argwhere(astray)[0]
            raise ComputationError(
                f"{name}: plan() gives stay {stay} {dense[stay, slot]:g} kW at "
                f"{problem.timeline.index[slot]}, when it is not plugged in."
            )
    if cells.shape != stays.limit_kw.shape:
        got = f"shape {cells.shape}" if cells.ndim else type(planned).__name__
        raise ComputationError(
            f"{name}: plan() must return kW as stays × slots, shape {table}, or per cell like "
            f"problem.stays.limit_kw, shape {stays.limit_kw.shape}, but returned {got}."
        )
    if first_outside(cells, stays.limit_kw, 0.0) < 0:
        return cells
    cell = first_outside(cells, stays.limit_kw, SLACK)
    if cell >= 0:
        raise ComputationError(
            f"{name}: plan() gives stay {stays.cell_stay()[cell]} {cells[cell]:g} kW at "
            f"{problem.timeline.index[stays.cell_slot()[cell]]}, where it can take 0 to "
            f"{stays.limit_kw[cell]:g} kW."
        )
    return np.clip(cells, 0, stays.limit_kw)


def _check_energy(result: Schedule, carries_over: bool) -> None:
    fleet = result.problem.fleet
    given, asked, who = result.delivered_kwh, fleet.energy_kwh, np.arange(len(fleet))
    if carries_over:
        who, group = np.unique(fleet.vehicle, return_inverse=True)
        given, asked = np.bincount(group, given), np.bincount(group, asked)
    over = np.flatnonzero(given > asked + SLACK * (1 + asked))
    if len(over):
        raise ComputationError(
            f"{result.algorithm}: plan() gives {'vehicle' if carries_over else 'stay'} "
            f"{who[over[0]]} {given[over[0]]:g} kWh, but it asks for {asked[over[0]]:g} kWh."
        )
