"""One OPF per call on a net that is compiled once, each with its certificate."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from evgrid.arrays import Complexes, Floats
from evgrid.opf.cliques import Cliques
from evgrid.opf.confirm import Confirmer, OperatingPoint, Setpoints
from evgrid.opf.elastic import Elastic
from evgrid.opf.grid import read_grid
from evgrid.opf.net import assumptions, numbers, refuse_unmodelled
from evgrid.opf.program import state_program
from evgrid.opf.recovery import Recovery
from evgrid.opf.relaxation import Relaxation, Relaxed
from evgrid.opf.settings import Objective
from evgrid.opf.units import POWERS, choose_objective, dispatched, read_offers, read_units

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A feasible point this close to the bound is optimal; from a W this close to rank one, exact.
OPTIMAL_GAP = 1e-4
RANK_ONE = 1e-5

# The power base as a share of the load, which puts most flows near 1 pu.
_BASE_SHARE = 0.2

Status = Literal["optimal", "feasible", "unconfirmed", "infeasible"]


@dataclass(frozen=True, eq=False)
class Certificate:
    """The answer to one OPF, and the evidence for it.

    `point` is pandapower's power flow at the dispatch, found by `method`, and `objective` is its
    cost if it is feasible. `voltages` are those recovered from the relaxation, and `prices` the
    objective's slope per kW and kvar (as real and imaginary part), both per row of `net.bus`.
    `causes` lists the limits that keep a point from being feasible. If the problem is infeasible,
    the bound, the point and the prices are those with these limits widened.
    """

    status: Status
    exact: bool = False
    lower_bound: float | None = None
    objective: float | None = None
    rank_ratio: float | None = None
    method: Literal["relaxation", "runopp"] | None = None
    point: OperatingPoint | None = None
    voltages: Complexes | None = None
    prices: Complexes | None = None
    causes: pd.DataFrame | None = None

    @property
    def gap(self) -> float | None:
        """How far above the optimum the objective can be, as a share of it."""
        if self.objective is None or self.lower_bound is None:
            return None
        return (self.objective - self.lower_bound) / max(abs(self.objective), 1e-3)


class OpfModel:
    """The OPF of a net with stated limits, at any loads.

    Loads are given as complex kVA per row of `net.load`; `nameplate_kva` holds the net's own.
    With `free_taps`, on-load tap changers outside loops take any ratio within their range.
    """

    def __init__(
        self,
        net: pandapowerNet,
        objective: Objective = "auto",
        free_taps: bool = True,
        where: str = "the network",
    ) -> None:
        refuse_unmodelled(net, where)
        self.objective = choose_objective(net, objective, where)
        self.net, self.nameplate_kva = _unloaded(net)
        self.grid = read_grid(self.net, _base_kw(net, self.nameplate_kva), free_taps, where)
        self.units = read_units(self.net, self.grid)
        self.offers, cost_notes = read_offers(self.net, self.units, self.objective, where)
        self.program, self.scale = state_program(self.net, self.grid, self.units, self.offers)
        self._cliques = Cliques(self.grid, self.program.forms)
        self.relaxation = Relaxation(self.program, self._cliques)
        self._recovery = Recovery(self.grid, self._cliques)
        self.confirmer = Confirmer(self.net, self.grid, self.units)
        self.load_bus = np.where(dispatched(net, "load"), -1, self.grid.buses_of(net, "load"))
        rows = np.flatnonzero(self.load_bus >= 0)
        self._to_buses = sparse.csr_array(
            (np.full(len(rows), 1 / self.grid.base_kw), (self.load_bus[rows], rows)),
            shape=(self.grid.buses, len(net.load)),
        )
        self._unit_bus = self.units["bus"].to_numpy()
        self.notes = [*assumptions(net), *cost_notes, *self._network_notes()]

    @cached_property
    def elastic(self) -> Elastic:
        return Elastic(self.program, self._cliques, self.units, self.grid.base_kw)

    def right_at(self, load_kva: Complexes) -> Floats:
        """The program's right-hand side at these loads."""
        return self.program.right_at(self._to_buses @ load_kva)

    def solve(self, load_kva: Complexes) -> Certificate:
        """Chen's problem (4)."""
        right = self.right_at(load_kva)
        relaxed = self.relaxation.solve(right)
        if relaxed.converged:
            return self.certify(load_kva, relaxed)
        status: Status = "infeasible" if relaxed.infeasible else "unconfirmed"
        widening = self.elastic.widen(right)
        if widening is None:
            return Certificate(status)
        widened = self.relaxation.solve(right + widening.shift)
        found = Certificate(status)
        if widened.converged:
            found = self._recover(load_kva, widened, widening.beyond_mw)[0]
        if relaxed.infeasible or found.objective is None:
            return replace(found, status=status, objective=None, causes=widening.causes)
        # The solver stalled at the very edge of the limits, and the point is within tolerance.
        return _judged(found)

    def certify(self, load_kva: Complexes, relaxed: Relaxed) -> Certificate:
        """Confirm a solution of the relaxation and, if it falls short, try `runopp` from it."""
        found, setpoints = self._recover(load_kva, relaxed)
        found = _judged(found)
        if found.status == "optimal" or len(self.units) == 1 and self._is_held():
            return found
        point = self.confirmer.run_opf(load_kva / 1e3, setpoints, self.objective == "cost")
        cost = np.inf if point is None else self.offers.cost(point.setpoints.power)
        if cost < (np.inf if found.objective is None else found.objective):
            return _judged(replace(found, point=point, objective=cost, method="runopp"))
        return found

    def _is_held(self) -> bool:
        """Whether the sources' voltages are inputs."""
        return bool(self.units["held_pu"].notna().all())

    def _recover(
        self, load_kva: Complexes, relaxed: Relaxed, beyond_mw: Floats | float = 0.0
    ) -> tuple[Certificate, Setpoints]:
        grid = self.grid
        voltages = self._recovery.voltages(relaxed.blocks)
        power = np.bincount(self.offers.channel, relaxed.offers).reshape(-1, 2) * grid.base_kw / 1e3
        setpoints = Setpoints(
            power + beyond_mw, abs(voltages[self._unit_bus]), self._recovery.taps(voltages)
        )
        point = self.confirmer.run(load_kva / 1e3, setpoints)
        active, reactive = relaxed.multipliers[: 2 * grid.buses].reshape(2, -1)
        prices = (active + 1j * reactive) * self.scale / grid.base_kw
        feasible = point is not None and point.feasible
        found = Certificate(
            status="unconfirmed",
            lower_bound=relaxed.bound * self.scale + self.offers.constant,
            objective=self.offers.cost(point.setpoints.power) if point and feasible else None,
            rank_ratio=self._recovery.rank_ratio(relaxed.blocks),
            method="relaxation" if point else None,
            point=point,
            voltages=np.where(grid.bus_of_row >= 0, voltages[grid.bus_of_row], np.nan),
            prices=np.where(grid.bus_of_row >= 0, prices[grid.bus_of_row], np.nan),
        )
        return found, setpoints

    def _network_notes(self) -> list[str]:
        cut_off = self.net.load["in_service"] & (self.grid.buses_of(self.net, "load") < 0)
        found = {
            f"{cut_off.sum()} loads have no path to a source and are not served.": cut_off.any(),
            "Regulators take any ratio within their range, not only whole steps.": (
                self.grid.regulators
            ),
        }
        return [text for text, present in found.items() if present]


def _judged(found: Certificate) -> Certificate:
    """Set the status from the power flow and the bound alone, never from the solver's word."""
    gap = found.gap
    if gap is None:
        return replace(found, causes=found.point.breaches if found.point else None)
    closed = abs(gap) <= OPTIMAL_GAP
    rank_one = found.rank_ratio is not None and found.rank_ratio <= RANK_ONE
    exact = closed and rank_one and found.method == "relaxation"
    return replace(found, status="optimal" if closed else "feasible", exact=exact, causes=None)


def _unloaded(net: pandapowerNet) -> tuple[pandapowerNet, Complexes]:
    """A copy with no power at the loads and the units and no scaling of them; and the loads."""
    net = copy.deepcopy(net)
    net.user_pf_options = {}
    load = net.load
    nameplate = (load["p_mw"] + 1j * load["q_mvar"]) * numbers(load, "scaling", 1) * 1e3
    net.gen["p_mw"] *= numbers(net.gen, "scaling", 1)
    net.gen["scaling"] = 1.0
    load[[*POWERS, "scaling"]] = 0.0, 0.0, 1.0
    for table in ("sgen", "storage"):
        net[table].loc[dispatched(net, table), [*POWERS, "scaling"]] = 0.0, 0.0, 1.0
    return net, nameplate.to_numpy(complex)


def _base_kw(net: pandapowerNet, load_kva: Complexes) -> float:
    generation_kw = 1e3 * sum(np.nansum(abs(net[table]["p_mw"])) for table in ("gen", "sgen"))
    return _BASE_SHARE * (max(np.nansum(abs(load_kva)), generation_kw) or 1e3 * net.sn_mva)
