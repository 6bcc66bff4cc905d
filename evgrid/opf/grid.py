"""The passive network in per unit, from pandapower's own conversion of its elements."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from evgrid.arrays import Bools, Complexes, Floats, Ints
from evgrid.errors import InputError
from evgrid.opf.net import flags, names, numbers, quiet_pandapower

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class Regulator:
    """An ideal transformer of free ratio between `bus` and `node`, the end of a trafo's branch.

    |V[bus]| / |V[node]| is 1 at the stored tap `position`, and grows by `per_step` with each step.
    `row` is its place in `net.trafo`.
    """

    row: int
    bus: int
    node: int
    position: float
    per_step: float
    lowest: float
    highest: float

    @property
    def ratios(self) -> list[float]:
        """The least and the greatest ratio."""
        return sorted(1 + (p - self.position) * self.per_step for p in (self.lowest, self.highest))


@dataclass(frozen=True, eq=False)
class Grid:
    """Buses, with those that closed switches join taken as one, and branches between nodes.

    The nodes are the buses and then one inner node per regulator. `bus_of_row` gives each row of
    `net.bus` its bus, or −1 if it has no supply. Per branch, `admittance @ V[ends]` is the current
    into both ends, `rating` is that current at 100% loading (infinite if unrated), `allowed` the
    share of it that may flow, and `ratio` is V[from] / V[to] at no load. `other_demand` is what all
    elements but the loads and the dispatched units draw. `source_angle` holds the angle in radians
    of each bus that fixes one. A `radial` branch is in no loop, not even through two sources.
    """

    base_kw: float
    bus_of_row: Ints
    bus_of_node: Ints
    shunt: Complexes
    other_demand: Complexes
    source_angle: dict[int, float]
    ends: Ints
    admittance: Complexes
    ratio: Complexes
    rating: Floats
    allowed: Floats
    radial: Bools
    branch_names: tuple[str, ...]
    regulators: tuple[Regulator, ...]

    @property
    def buses(self) -> int:
        return len(self.shunt)

    @property
    def nodes(self) -> int:
        return len(self.bus_of_node)

    def buses_of(self, net: pandapowerNet, table: str) -> Ints:
        """The bus of each row of a table, or −1 if the element is out of service or unsupplied."""
        bus = self.bus_of_row[net.bus.index.get_indexer(net[table]["bus"])]
        return np.where(flags(net[table], "in_service", True), bus, -1)


def read_grid(net: pandapowerNet, base_kw: float, free_taps: bool, where: str) -> Grid:
    """Convert a net whose loads and dispatched units stand at zero power."""
    try:
        with quiet_pandapower():
            # The first call sets the options, but drops the branches' shunt conductance.
            to_ppc(net, init="flat", mode="pf")
            case = _pd2ppc(net)[1]
        kept, branch = case["internal"]["branch_is"], case["branch"]
        to_to, from_from, from_to, to_from = branch_vectors(branch, len(branch))
    except (UserWarning, ValueError, FloatingPointError) as error:
        raise InputError(
            f"{where}: pandapower cannot build the network ({error}). "
            "pandapower.diagnostic(net) shows where."
        ) from error
    bus = case["bus"].real
    per_unit = 1e3 / base_kw
    bus_of_row = net._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)
    tap, shift = branch[:, idx_brch.TAP].real, np.radians(branch[:, idx_brch.SHIFT].real)
    sources = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    rating_ka, allowed, branch_names = _ratings(net, len(kept))
    radial = _radial(ends, sources)
    regulators = _regulators(net, ends, kept, radial, len(bus)) if free_taps else []
    rating = rating_ka[kept] * np.sqrt(3) * bus[ends, idx_bus.BASE_KV] * per_unit
    for regulator in regulators:
        row = ends[_trafo_branch(net, kept, regulator.row)]
        row[row == regulator.bus] = regulator.node
    blocks = np.stack([from_from, from_to, to_from, to_to], axis=1).reshape(-1, 2, 2)
    return Grid(
        base_kw=base_kw,
        bus_of_row=np.where((bus_of_row >= 0) & (bus_of_row < len(bus)), bus_of_row, -1),
        bus_of_node=np.array([*range(len(bus)), *(item.bus for item in regulators)]),
        shunt=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) * per_unit,
        other_demand=(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) * per_unit,
        source_angle={int(at): float(np.radians(bus[at, idx_bus.VA])) for at in sources},
        ends=ends,
        admittance=blocks * case["baseMVA"] * per_unit,
        ratio=np.where(tap == 0, 1, tap) * np.exp(1j * shift),
        rating=np.where(rating > 0, rating, np.inf),
        allowed=allowed[kept],
        radial=radial,
        branch_names=tuple(branch_names[kept]),
        regulators=tuple(regulators),
    )


def _ratings(net: pandapowerNet, count: int) -> tuple[Floats, Floats, Any]:
    """Per branch of pandapower's table: kA at both ends, the allowed share, and the name.

    The ratings are those behind pandapower's `loading_percent`.
    """
    rating_ka = np.full((count, 2), np.inf)
    allowed = np.ones(count)
    labels = np.full(count, "", object)

    def winding_ka(table: Any, power: str, side: str) -> Floats:
        return numbers(table, power, np.inf) / (np.sqrt(3) * numbers(table, f"vn_{side}_kv", 1))

    for name, (first, end) in net._pd2ppc_lookups["branch"].items():
        rows = np.flatnonzero(net._impedance_bb_switches) if name == "switch" else slice(None)
        table = net[name].iloc[rows]
        # An empty derating factor leaves pandapower's loading empty too: the branch is unrated.
        factor = numbers(table, "df", np.inf if "df" in table else 1) * numbers(
            table, "parallel", 1
        )
        ka = rating_ka[first:end]
        if name in ("line", "switch"):
            column = "max_i_ka" if name == "line" else "in_ka"
            ka[:] = (numbers(table, column, np.inf) * factor)[:, None]
        elif name == "trafo":
            ka.T[:] = [winding_ka(table, "sn_mva", side) * factor for side in ("hv", "lv")]
        elif name == "trafo3w":
            # Three branches each: high side to star point, and star point to the other sides.
            for star, side in zip(np.split(ka, 3), ("hv", "mv", "lv"), strict=True):
                star[:, int(side != "hv")] = winding_ka(table, f"sn_{side}_mva", side)
        allowed[first:end] = np.resize(numbers(table, "max_loading_percent", 100), len(ka)) / 100
        labels[first:end] = np.resize(np.array(names(net, name), object)[rows], len(ka))
    return rating_ka, allowed, labels


def _trafo_branch(net: pandapowerNet, kept: Bools, row: int) -> int:
    """The place of a trafo among the branches in service, or −1."""
    place = net._pd2ppc_lookups["branch"]["trafo"][0] + row
    return int(np.count_nonzero(kept[:place])) if kept[place] else -1


def _radial(ends: Ints, sources: Ints) -> Bools:
    graph = nx.MultiGraph([*map(tuple, ends.tolist()), *((-1, at) for at in sources.tolist())])
    bridges = set(map(frozenset, nx.bridges(graph)))
    return np.array([frozenset(pair) in bridges for pair in ends.tolist()], bool)


def _regulators(
    net: pandapowerNet, ends: Ints, kept: Bools, radial: Bools, buses: int
) -> list[Regulator]:
    """The on-load tap changers that are in no loop, where a free ratio keeps the problem convex."""
    trafo = net.trafo
    step = numbers(trafo, "tap_step_percent", 0) / 100
    position, lowest, highest, neutral = (
        numbers(trafo, f"tap_{column}", np.nan) for column in ("pos", "min", "max", "neutral")
    )
    free = flags(trafo, "oltc") & (step != 0) & (lowest < highest) & np.isfinite(position + neutral)
    free &= (numbers(trafo, "tap_step_degree", 0) == 0) & ~flags(trafo, "tap_dependency_table")
    free &= trafo["tap_side"].isin(["hv", "lv"]) & (trafo["tap_changer_type"] == "Ratio")
    found: list[Regulator] = []
    for row in np.flatnonzero(free):
        branch = _trafo_branch(net, kept, row)
        if branch >= 0 and radial[branch]:
            bus = int(ends[branch, int(trafo["tap_side"].iloc[row] == "lv")])
            per_step = step[row] / (1 + (position[row] - neutral[row]) * step[row])
            taps = (position[row], per_step, lowest[row], highest[row])
            found.append(Regulator(int(row), bus, buses + len(found), *taps))
    return found
