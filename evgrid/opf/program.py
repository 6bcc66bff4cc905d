"""The OPF of one slot, stated once: Chen, Quek and Tan's problem (4), in per unit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from evgrid.arrays import Complexes, Floats, Ints
from evgrid.opf.forms import Forms
from evgrid.opf.grid import Grid
from evgrid.opf.net import names
from evgrid.opf.units import POWERS, Offers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# No voltage is taken to exceed this, also inside elements, where nothing sets a limit.
CEILING_PU = 2.0

# A radial branch carries no more current than this many times all the power that the network can
# draw or inject, as long as voltages exceed 0.5 pu and taps at most double a current.
_CURRENT_CEILING = 4.0

# Limits closer than this hold a voltage fixed.
_NARROW_PU = 1e-4


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `linear`·x + `quadratic`·x² over voltages V and offers x from `low` to `high`.

    Subject to forms(V) + columns @ x = right in the first `equalities` rows, and ≤ right in the
    rest. The first rows balance active and then reactive power at each of `buses`, and their
    `right` leaves out the load. The last rows are those of `limits`: element, quantity, limit,
    and side (1 for a maximum, −1 for a minimum). `ceilings` are the rows that cap the current of
    lossless branches, given that `other_power` is the most that all but the loads can exchange.
    """

    buses: int
    nodes: int
    equalities: int
    forms: Forms
    columns: sparse.csc_array
    right: Floats
    low: Floats
    high: Floats
    linear: Floats
    quadratic: Floats
    limits: pd.DataFrame
    ceilings: slice
    other_power: float

    @property
    def limit_rows(self) -> slice:
        return slice(len(self.right) - len(self.limits), None)

    def right_at(self, demand: Complexes, flexible: float = 0.0) -> Floats:
        """The right-hand side with a load at each bus, and room for `flexible` more in total."""
        right = self.right.copy()
        right[: 2 * self.buses] -= np.concatenate([demand.real, demand.imag])
        power = abs(demand).sum() + flexible + self.other_power
        right[self.ceilings] = (power / (1 + self.other_power)) ** 2
        return right

    def tightened(self, right: Floats, margin: float) -> Floats:
        """The right-hand side with every voltage and loading limit pulled in by a share."""
        tighter = right.copy()
        tighter[..., self.limit_rows] -= 2 * margin * abs(right[..., self.limit_rows])
        return tighter

    def with_costs(self, linear: Floats) -> Program:
        return replace(self, linear=linear, quadratic=np.zeros(len(linear)))


def state_program(
    net: pandapowerNet, grid: Grid, units: pd.DataFrame, offers: Offers
) -> tuple[Program, float]:
    """The program, and the factor that turns its objective into that of the offers."""
    held = units.dropna(subset="held_pu").groupby("bus")["held_pu"].first()
    voltage = _voltage_limits(net, grid, units).drop(held.index)
    narrow = (voltage["high"] - voltage["low"]).between(0, _NARROW_PU)
    held = pd.concat([held, voltage.loc[narrow, "high"]]) if narrow.any() else held
    equal = [
        _balance(grid),
        (Forms.squares(held.index), held.to_numpy() ** 2),
        _source_angles(grid),
    ]
    voltage_rows, voltage_limits = _voltage_rows(voltage[~narrow])
    current_rows, current_limits = _current_rows(grid)
    equalities = sum(part.count for part, _ in equal)
    other_power = _other_power(grid, units)
    ceilings = _current_ceilings(grid, other_power)
    rows = [*equal, ceilings, _regulator_ranges(grid), voltage_rows, current_rows]
    forms = Forms.stack([part for part, _ in rows])
    base_mw = grid.base_kw / 1e3
    unit, reactive = np.divmod(offers.channel, 2)
    balance_row = units["bus"].to_numpy()[unit] + reactive * grid.buses
    columns = unit_columns(balance_row, -units["sign"].to_numpy(float)[unit], forms.count)
    marginal = abs(offers.linear) + offers.quadratic * base_mw
    scale = base_mw * (float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0)
    program = Program(
        buses=grid.buses,
        nodes=grid.nodes,
        equalities=equalities,
        forms=forms,
        columns=columns,
        right=np.concatenate([right for _, right in rows]),
        low=offers.low / base_mw,
        high=offers.high / base_mw,
        linear=offers.linear * base_mw / scale,
        quadratic=offers.quadratic * base_mw**2 / scale,
        limits=pd.concat([voltage_limits, current_limits], ignore_index=True),
        ceilings=slice(equalities, equalities + ceilings[0].count),
        other_power=other_power if ceilings[0].count else 0.0,
    )
    return program, scale


def unit_columns(row: Ints, entry: Floats, rows: int) -> sparse.csc_array:
    """Columns with one entry each."""
    return sparse.csc_array((entry, row, np.arange(len(row) + 1)), shape=(rows, len(row)))


def _balance(grid: Grid) -> tuple[Forms, Floats]:
    """Chen (3f): what flows from each bus into its branches and its shunt."""
    buses = np.arange(grid.buses)
    parts = [Forms.of(grid.ends, np.eye(2)[end], grid.admittance[:, end]) for end in (0, 1)]
    power = Forms.stack([*parts, Forms.squares(buses, grid.shunt.conj())])
    power = power.summed([*grid.bus_of_node[grid.ends.T.ravel()], *buses], grid.buses)
    demand = np.concatenate([grid.other_demand.real, grid.other_demand.imag])
    return Forms.stack([power, power.imaginary()]), -demand


def _source_angles(grid: Grid) -> tuple[Forms, Floats]:
    """Sources that feed the same island keep the angles between them."""
    graph = nx.Graph(grid.ends.tolist())
    islands = [sorted(part & set(grid.source_angle)) for part in nx.connected_components(graph)]
    pairs = [(sources[0], other) for sources in islands for other in sources[1:]]
    turn = np.exp([1j * (grid.source_angle[b] - grid.source_angle[a]) for a, b in pairs])
    return Forms.of(pairs, np.outer(turn, [1, 0]), [0, 1]).imaginary(), np.zeros(len(pairs))


def _other_power(grid: Grid, units: pd.DataFrame) -> float:
    """The most that shunts, fixed elements and all units but the first source can exchange."""
    most = [units[[f"min_{name}", f"max_{name}"]].abs().max(axis=1).to_numpy() for name in POWERS]
    leak = grid.admittance[:, 1, 1] + grid.admittance[:, 1, 0] * grid.ratio
    passive = sum(abs(part).sum() for part in (grid.shunt, grid.other_demand, 2 * leak))
    return float(passive + np.hypot(*most)[1:].sum() * 1e3 / grid.base_kw)


def _current_ceilings(grid: Grid, other_power: float) -> tuple[Forms, Floats]:
    """Rows that no power flow can break, for the radial branches with no resistance.

    The relaxation can pass any current through such a branch at no cost, and without a ceiling
    the solver drifts off with it.
    """
    series = grid.admittance[:, 1, 0] * grid.ratio
    lossless = grid.radial & (abs(series.real) < 0.02 * abs(series))
    chosen = lossless & np.isfinite(other_power)
    share = grid.admittance[chosen, 0] / (_CURRENT_CEILING * (1 + other_power))
    return Forms.of(grid.ends[chosen], share, share), np.zeros(len(share))


def apparent_loss(grid: Grid) -> Forms:
    """Σ |z|·|I|² over the branches, which is least where W has rank one."""
    root = np.sqrt(abs(grid.admittance[:, 1, 0] * grid.ratio))
    drop = np.column_stack([root / grid.ratio, -root])
    return Forms.of(grid.ends, drop, drop).summed(np.zeros(len(drop)), 1)


def _regulator_ranges(grid: Grid) -> tuple[Forms, Floats]:
    """least²·|V[node]|² ≤ |V[bus]|² ≤ greatest²·|V[node]|²."""
    nodes, weights = [], []
    for regulator in grid.regulators:
        least, greatest = regulator.ratios
        nodes += [regulator.bus, regulator.node] * 2
        weights += [-1, least**2, 1, -(greatest**2)]
    count = len(nodes) // 2
    forms = Forms.squares(nodes, np.array(weights)).summed(np.arange(2 * count) // 2, count)
    return forms, np.zeros(count)


def _voltage_limits(net: pandapowerNet, grid: Grid, units: pd.DataFrame) -> pd.DataFrame:
    """By bus: the tightest limits of the joined buses and their units, and a name."""
    own = pd.DataFrame({"bus": grid.bus_of_row, "bus_name": names(net, "bus")})
    own[["min_vm_pu", "max_vm_pu"]] = net.bus[["min_vm_pu", "max_vm_pu"]].to_numpy(float)
    limits = pd.concat([own[own["bus"] >= 0], units[own.columns]]).groupby("bus")
    table = limits.agg(low=("min_vm_pu", "max"), high=("max_vm_pu", "min"))
    return table.assign(name=limits["bus_name"].first(), high=table["high"].clip(0, CEILING_PU))


def _voltage_rows(voltage: pd.DataFrame) -> tuple[tuple[Forms, Floats], pd.DataFrame]:
    """Chen (3d)."""
    side = np.repeat([1.0, -1.0], len(voltage))
    limit = np.concatenate([voltage["high"], voltage["low"]])
    labels = {"element": [*voltage["name"]] * 2, "quantity": "vm_pu", "limit": limit, "side": side}
    return (Forms.squares([*voltage.index] * 2, side), side * limit**2), pd.DataFrame(labels)


def _current_rows(grid: Grid) -> tuple[tuple[Forms, Floats], pd.DataFrame]:
    """Chen (3e), on the current at each end, since that is what a rating limits."""
    branch, end = np.nonzero(np.isfinite(grid.rating * grid.allowed[:, None]))
    share = grid.admittance[branch, end] / grid.rating[branch, end, None]
    labels = {
        "element": np.array(grid.branch_names, object)[branch],
        "quantity": "loading_pct",
        "limit": 100 * grid.allowed[branch],
        "side": 1.0,
    }
    forms = Forms.of(grid.ends[branch], share, share)
    return (forms, grid.allowed[branch] ** 2), pd.DataFrame(labels)
