"""Charging and dispatch optimised together: Chen, Quek and Tan's problem (3)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from evgrid.arrays import Bools, Floats, Ints
from evgrid.charging.interface import Algorithm
from evgrid.charging.nodes import least_cells_kw
from evgrid.charging.problem import Problem
from evgrid.errors import ComputationError, listing
from evgrid.settings import Section

if TYPE_CHECKING:
    from evgrid.charging.joint.flexibility import Flexibility
    from evgrid.charging.joint.search import Found
    from evgrid.opf.model import OpfModel

# The schedule keeps this share inside the limits, so that each slot's own OPF has room to solve.
_MARGIN = 2e-6


class JointOpf(Algorithm):
    """The schedule of least generation cost within the network's limits, with a certified gap.

    The charging price α of (3a) is the same in every slot, so it adds a constant and is left out.
    """

    name = "joint-opf"
    needs_network = True

    class Options(Section):
        tolerance: float = Field(
            1e-5, gt=0, description="relative gap to the bound at which to stop"
        )
        max_iterations: int = Field(6, ge=1, description="most rounds of cuts")

    def plan(self, problem: Problem) -> Floats:
        from evgrid.charging.joint.network import opf_model

        assert problem.network is not None, "solve() checks needs_network"
        model = opf_model(problem.network)
        bus = model.load_bus[problem.fleet.terminal]
        least_kw = least_cells_kw(problem, self.log) * (bus >= 0)[problem.stays.cell_stay()]
        buses, fleet = _flexibility(problem, model, bus, least_kw)
        cells_kw = least_kw
        if len(buses):
            found = self._search(problem, model, buses, fleet, least_kw)
            cells_kw = least_kw + found.cells * model.grid.base_kw
        self._explain_shortfall(problem, cells_kw, bus >= 0)
        # Each vehicle sends its request and is sent its schedule.
        self.log.messages = 2 * len(problem.fleet)
        return cells_kw

    def _search(
        self, problem: Problem, model: OpfModel, buses: Ints, fleet: Flexibility, least_kw: Floats
    ) -> Found:
        from evgrid.charging.joint.network import loads_kva
        from evgrid.charging.joint.programs import Programs
        from evgrid.charging.joint.search import search

        assert problem.terminal_load is not None, "it comes with the network"
        fixed_kw = problem.stays.per_group(least_kw, problem.fleet.terminal, len(model.load_bus))
        loads = loads_kva(problem.terminal_load, fixed_kw)
        most_kw = fleet.capacity.sum(axis=0) * model.grid.base_kw
        rights = np.array(list(map(model.right_at, loads, most_kw)))
        base = -np.vstack([rights[:, buses].T, rights[:, : model.grid.buses].sum(axis=1)])
        inside = model.program.tightened(rights, _MARGIN)
        programs = Programs(model.relaxation, inside, buses, fleet)
        options = (self.options.tolerance, self.options.max_iterations)
        found = search(programs, base, False, *options)
        if found is None:
            programs = replace(programs, rights=self._widened(problem, model, inside))
            found = search(programs, base, True, *options)
        if found is None:
            raise ComputationError(
                f"joint-opf: the solver found no schedule on {model.where}, even with demand left "
                "unmet. Try fewer slots, or check the feeder with `evgrid opf`."
            )
        log = self.log
        log.iterations, log.trace = len(found.gaps), found.gaps
        log.trace_label = "relative gap to the lower bound"
        log.converged = found.gaps[-1] <= self.options.tolerance
        log.details["duality_gap"] = found.gaps[-1]
        return found

    def _widened(self, problem: Problem, model: OpfModel, rights: Floats) -> Floats:
        """In slots that are infeasible with no flexible load, the least wider limits.

        A slot whose load the network cannot carry at all takes an idle network's in its place, so
        that it has a solution; it is reported as unsolved whatever the vehicles do.
        """
        rights, moved = rights.copy(), []
        for slot, right in enumerate(rights):
            if not model.relaxation.solve(right).converged:
                moved.append(problem.timeline.index[slot])
                widening = model.elastic.widen(right)
                if widening is None:
                    right[: 2 * model.grid.buses] = 0
                    widening = model.elastic.widen(right)
                right += 0 if widening is None else widening.shift
        if moved:
            self.log.notes.append(
                f"{len(moved):,} slots break a limit with no flexible charging ({listing(moved, 3)}). "
                "Charging may not make that worse."
            )
        return rights

    def _explain_shortfall(self, problem: Problem, cells_kw: Floats, supplied: Bools) -> None:
        delivered_kwh = problem.stays.per_stay(cells_kw) * problem.timeline.slot_hours
        lacking_kwh = problem.deliverable_kwh - delivered_kwh
        short = np.flatnonzero(lacking_kwh > 1e-6 * (1 + problem.deliverable_kwh))
        for stay in short.tolist():
            cause = "the network's limits" if supplied[stay] else "no supply at its bus"
            self.log.shortfall_cause[stay] = cause
        if len(short):
            self.log.notes.append(
                f"The network cannot deliver {lacking_kwh[short].sum():,.1f} kWh of what "
                f"{len(short):,} stays ask for."
            )


def _flexibility(
    problem: Problem, model: OpfModel, bus: Ints, least_kw: Floats
) -> tuple[Ints, Flexibility]:
    """The buses where load can move, and the stays' freedom above their minimum, in per unit."""
    from evgrid.charging.joint.flexibility import Flexibility

    stays, base_kw = problem.stays, model.grid.base_kw
    amount_kw = problem.deliverable_kwh / problem.timeline.slot_hours - stays.per_stay(least_kw)
    free = (amount_kw > 1e-9) & (bus >= 0)
    buses = np.unique(bus[free])
    above = replace(stays, limit_kw=(stays.limit_kw - least_kw) / base_kw)
    node = np.where(free, np.searchsorted(buses, bus), 0)
    return buses, Flexibility(above, free * amount_kw / base_kw, node, max(len(buses), 1))
