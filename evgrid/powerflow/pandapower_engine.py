"""The balanced power flow of `feeder.to_pandapower()`, by pandapower's Newton-Raphson solver.

`runpp` gives all the power at a bus the plain mean of its loads' voltage dependence. Here each
load keeps its own, and `constant_kw` and generation stay constant. The regulators of a bank move
together, on the mean of their readings.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from evgrid.arrays import Complexes, Floats, Ints
from evgrid.errors import InputError, suggest
from evgrid.grid.balanced import element_names, set_positions
from evgrid.grid.model import GROUND, Feeder
from evgrid.grid.topology import bus_rows
from evgrid.powerflow.controls import settle
from evgrid.powerflow.pandapower_newton import Newton
from evgrid.powerflow.result import Flow, FlowInput
from evgrid.powerflow.slot_by_slot import Solution, readings, solve_in_turn

# How many conversions of the net, one for each set of tap positions, are kept for reuse.
_CONVERSIONS = 64


def solve(feeder: Feeder, given: FlowInput) -> Flow:
    """The power flow of every slot."""
    return solve_in_turn(feeder, given, _Solver(feeder, given))


class _Solver:
    name = "pandapower"
    balanced = True

    def __init__(self, feeder: Feeder, given: FlowInput) -> None:
        self.feeder, self.given = feeder, given
        self.net = net = feeder.to_pandapower()
        self.setpoints = self._checked_setpoints()
        impedance, current = (
            net.load[[f"const_{part}_p_percent", f"const_{part}_q_percent"]].to_numpy(float) / 100
            for part in "zi"
        )
        self.shares = np.array([impedance, current, 1 - impedance - current])
        net.load[["p_mw", "q_mvar"]] = 0.0
        self.converted = lru_cache(_CONVERSIONS)(self._convert)
        self.newton = Newton(net, given.tolerance)
        matrices = self.newton.matrices
        self.load_node = matrices.node[net.bus.index.get_indexer(net.load["bus"])]
        self.bus_node = matrices.node[pd.Index(net.bus["name"]).get_indexer(feeder.buses["bus"])]
        reported = feeder.voltages["bus"].drop_duplicates().to_numpy()
        self.voltage_labels = pd.DataFrame({"bus": reported, "phase": "ABC"})
        self.reported = self.bus_node[bus_rows(feeder, reported)]
        self.element = element_names(feeder)
        own = {table: net[table]["name"].tolist() for table in dict(matrices.elements)}
        self.names = np.array([own[table][row] for table, row in matrices.elements], object)
        pairs = list(zip(self.element, feeder.branches, strict=True))
        loaded = pd.Index(dict.fromkeys(name for name, branch in pairs if branch.conductors))
        self.loading_labels = pd.DataFrame({"element": loaded, "phase": "ABC"})
        self.column = loaded.get_indexer(self.names)
        self.behind_source = np.isin(self.names, [n for n, item in pairs if item.kind == "source"])
        self.nominal_v = np.append(feeder.nodes["nominal_v"].to_numpy(complex), 0)
        self.node_of = np.append(self.bus_node[bus_rows(feeder, feeder.nodes["bus"])], 0)
        self.gang = pd.factorize(
            np.array([self.element[item.branches[0]] for item in feeder.controls], object)
        )[0]
        self.voltage: Complexes | None = None

    def begin(self, slot: int) -> None:
        given = self.given
        self.slot = slot
        parts = self.shares * np.column_stack([given.p_kw[slot], given.q_kvar[slot]])
        if given.constant_kw is not None:
            parts[2, :, 0] += given.constant_kw[slot]
        self.zip_mva = np.zeros((3, len(self.newton.matrices.kv), 2))
        np.add.at(self.zip_mva, (slice(None), self.load_node), parts / 1e3)

    def hold(self, taps: Ints) -> bool:
        self.newton = self.converted(tuple(taps.tolist()), self.slot if self.setpoints else 0)
        self.voltage = self.newton.solve(self.zip_mva, self.voltage)
        return self.voltage is not None

    def settle(self, start: Ints) -> Ints | None:
        controls, gang = self.feeder.controls, self.gang
        leaders = np.unique(gang, return_index=True)[1]
        low, high, step = map(self._by_gang, np.array([(*c.band, c.per_step) for c in controls]).T)
        ganged = [
            replace(controls[leader], band=(low[index], high[index]), per_step=step[index])
            for index, leader in enumerate(leaders)
        ]

        def measure(taps: Ints) -> tuple[Floats, Floats] | None:
            if not self.hold(taps[gang]):
                return None
            measured, volts = readings(controls, self)
            return self._by_gang(measured), volts[leaders]

        settled = settle(ganged, self._by_gang(start).round().astype(np.int64), measure)
        return None if settled is None else settled[gang]

    def volts(self, node: int) -> complex:
        assert self.voltage is not None
        size = abs(self.voltage[self.node_of[node]])
        return self.nominal_v[node] * size

    def amperes(self, branch: int, row: int) -> complex:
        """The element's power at that bus, shared equally among its conductors there."""
        branches, name = self.feeder.branches, self.element[branch]
        node = branches[branch].nodes[row]
        if node == GROUND or not self.nominal_v[node]:
            return 0j
        sharing = {
            other
            for index in np.flatnonzero(self.element == name)
            for other in branches[index].nodes
            if self.nominal_v[other] and self.node_of[other] == self.node_of[node]
        }
        here = (self.names == name)[:, None] & (self.newton.matrices.ends == self.node_of[node])
        return np.conj(self._flows_mva()[here].sum() * 1e6 / len(sharing) / self.volts(node))

    def read(self) -> Solution:
        assert self.voltage is not None
        matrices, flows = self.newton.matrices, self._flows_mva()
        kv = (np.abs(self.voltage) * matrices.kv)[matrices.ends]
        percent = np.abs(flows) / (np.sqrt(3) * kv) * 1e5 / matrices.ratings_a
        # The last place takes the branches that have no column.
        loading_pct = np.full(len(self.loading_labels) + 1, np.nan)
        np.fmax.at(loading_pct, self.column, np.fmax(*percent.T))
        supply, loss = self.newton.supply_mva(self.voltage, self.zip_mva)
        inside = flows[self.behind_source].sum()
        return Solution(
            self.voltage[self.reported],
            loading_pct[:-1],
            (supply - inside) * 1e3,
            (loss - inside.real) * 1e3,
        )

    def _by_gang(self, values: Floats | Ints) -> Floats:
        return np.bincount(self.gang, values) / np.bincount(self.gang)

    def _flows_mva(self) -> Complexes:
        """The power into each branch at each end."""
        assert self.voltage is not None
        matrices = self.newton.matrices
        ends = self.voltage[matrices.ends]
        currents = np.einsum("bij,bj->bi", matrices.blocks_pu, ends)
        return ends * np.conj(currents) * self.newton.base_mva

    def _convert(self, taps: tuple[int, ...], slot: int) -> Newton:
        set_positions(self.net, self.feeder, self.element, taps)
        for (table, column), values in self.setpoints.items():
            kept = self.net[table][column].to_numpy(float)
            self.net[table][column] = np.where(np.isnan(values[slot]), kept, values[slot])
        newton = Newton(self.net, self.given.tolerance)
        if newton.matrices.elements != self.newton.matrices.elements:
            raise InputError("setpoints cannot switch branches in or out.")
        return newton

    def _checked_setpoints(self) -> dict[tuple[str, str], Floats]:
        net, checked = self.net, {}
        tables = [name for name in net if isinstance(net[name], pd.DataFrame) and name != "load"]
        for (table, column), values in (self.given.setpoints or {}).items():
            if table not in tables:
                raise InputError(f"setpoints cannot set '{table}'. {suggest(table, tables)}")
            numeric = net[table].select_dtypes("number")
            if column not in numeric:
                raise InputError(
                    f"setpoints: {table} has no numbers '{column}'. {suggest(column, numeric)}"
                )
            shape = (len(self.given.p_kw), len(net[table]))
            if np.shape(values) != shape:
                raise InputError(
                    f"the setpoints of {table}.{column} have shape {np.shape(values)}, but must be "
                    f"slots × rows, {shape}."
                )
            checked[table, column] = np.asarray(values, float)
        return checked
