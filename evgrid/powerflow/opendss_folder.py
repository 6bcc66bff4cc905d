"""A folder's feeder written as OpenDSS's own elements, under generated names.

It is made from the folder's tables, never from the feeder's admittances, so that it checks them.
A balanced feeder becomes three equal phases.
"""

from collections.abc import Iterable
from math import pi, sqrt
from types import SimpleNamespace

import numpy as np

from evgrid.arrays import Complexes, Floats
from evgrid.grid.folder.feeder import FolderOrigin
from evgrid.grid.folder.schema import LINK_OHM, TAP_LIMIT, TAP_STEP
from evgrid.grid.model import Feeder
from evgrid.grid.opendss.session import Mover

_NUMBERS = {"A": 1, "B": 2, "C": 3}
# OpenDSS has no ideal source. This reactance, per unit of 1 MVA, leaves its currents precise.
_SOURCE_PU = 1e-9
# The base of a regulator's impedance. It is no rating.
_REGULATOR_KVA = 1000.0


class FolderCircuit:
    """The commands, and where the feeder's nodes, branches and controls are in their circuit.

    `branches` has, by the feeder's name, the element and its conductor for each row of the block.
    """

    def __init__(self, feeder: Feeder, origin: FolderOrigin) -> None:
        self.feeder, rows = feeder, origin.tables.rows
        self.bus = {name: f"b{index}" for index, name in enumerate(feeder.buses["bus"])}
        self.kv = dict(zip(feeder.buses["bus"], feeder.buses["kv"].tolist(), strict=True))
        self.delta = {row.bus for row in rows["buses"] if row.connection == "delta"}
        self.nodes = [
            (self.bus[bus], _NUMBERS[phase[0]])
            for bus, phase in zip(feeder.nodes["bus"], feeder.nodes["phase"], strict=True)
        ]
        self.branches: dict[str, tuple[str, list[int]]] = {}
        self.movers: list[Mover] = []
        source = origin.tables.description.source
        ohm = _SOURCE_PU * self.kv[source.bus] ** 2
        self.commands = [
            f"Set DefaultBaseFrequency={feeder.frequency_hz}",
            f"New Circuit.feeder Bus1={self.bus[source.bus]} BasekV={self.kv[source.bus]} "
            f"pu={source.vm_pu} Angle={source.va_deg} R1=0 X1={ohm} R0=0 X0={ohm}",
        ]
        for row, data in zip(rows["lines"], origin.lines, strict=True):
            self._line(row, data.phases, data.impedance_ohm, data.susceptance_s)
        for row in rows["switches"]:
            if row.state == "closed":
                unit = np.eye(len(row.phases))
                link = np.asarray(1j * LINK_OHM * unit, complex)
                self._line(row, "".join(sorted(row.phases)), link, 0 * unit)
        for kind, add in (
            ("transformers", self._transformer),
            ("regulators", self._regulator),
            ("capacitors", self._capacitor),
        ):
            for row in rows[kind]:
                add(row)
        self.commands.append(f"Set VoltageBases={_array(sorted(set(self.kv.values())))}")

    def _at(self, bus: str, phases: str) -> str:
        return ".".join([self.bus[bus], *(str(_NUMBERS[phase]) for phase in phases)])

    def _new(self, kind: str, row: SimpleNamespace, count: int, stride: int, text: str) -> str:
        """A branch whose block has `count` rows at each end, of `stride` conductors there."""
        name = f"{kind}.e{len(self.commands)}"
        self.commands.append(f"New {name} {text}")
        used = range(1 if self.feeder.balanced else count)
        self.branches[row.name] = name, [end * stride + i for end in (0, 1) for i in used]
        return name

    def _line(self, row: SimpleNamespace, phases: str, ohm: Complexes, siemens: Floats) -> None:
        if self.feeder.balanced:
            ohm, siemens = _transposed(ohm), _transposed(siemens)
        code, count = f"c{len(self.commands)}", len(phases)
        nanofarad = siemens / (2 * pi * self.feeder.frequency_hz) * 1e9
        self.commands.append(
            f"New LineCode.{code} NPhases={count} RMatrix={_matrix(ohm.real)} "
            f"XMatrix={_matrix(ohm.imag)} CMatrix={_matrix(nanofarad)}"
        )
        ends = f"Bus1={self._at(row.from_bus, phases)} Bus2={self._at(row.to_bus, phases)}"
        self._new("Line", row, count, count, f"{ends} LineCode={code} Length=1")

    def _transformer(self, row: SimpleNamespace) -> None:
        kva = row.rating_kva if np.isnan(row.base_kva) else row.base_kva
        sides = (row.from_connection, row.to_connection)
        deltas = [side == "delta" and not self.feeder.balanced for side in sides]
        text = (
            f"Phases=3 Windings=2 Buses=[{self.bus[row.from_bus]} {self.bus[row.to_bus]}] "
            f"Conns={_array('delta' if delta else 'wye' for delta in deltas)} "
            f"kVs=[{row.from_kv} {row.to_kv}] kVAs=[{kva} {kva}] %LoadLoss={row.r_pct} "
            f"XHL={row.x_pct} ppm_Antifloat={int(any(deltas))}"
        )
        self._new("Transformer", row, 3, 4, text)

    def _regulator(self, row: SimpleNamespace) -> None:
        count = len(row.phases)
        phases, connection = (3 if count == 3 else 1), ("delta" if count == 2 else "wye")
        kv = self.kv[row.to_bus] / (sqrt(3) if count == 1 else 1.0)
        reach, buses = TAP_LIMIT * TAP_STEP, (row.from_bus, row.to_bus)
        text = (
            f"Phases={phases} Windings=2 Buses={_array(self._at(b, row.phases) for b in buses)} "
            f"Conns=[{connection} {connection}] kVs=[{kv} {kv}] "
            f"kVAs={_array([_REGULATOR_KVA] * 2)} "
            f"%LoadLoss=0 XHL={LINK_OHM * _REGULATOR_KVA / kv**2 / 10} ppm_Antifloat=0 Wdg=2 "
            f"MinTap={1 - reach} MaxTap={1 + reach} NumTaps={2 * TAP_LIMIT}"
        )
        name = self._new("Transformer", row, count, phases + 1, text)
        own = name.partition(".")[2]
        watched = row.phases.index(row.monitored) + 1 if count == 3 and row.monitored else 1
        self.commands.append(
            f"New RegControl.{own} Transformer={own} Winding=2 VReg={row.set_v} Band={row.band_v} "
            f"PTRatio={row.pt_ratio} CTPrim={row.ct_a} R={row.r_v} X={row.x_v} PTPhase={watched}"
        )
        taps = (repr(1 + TAP_STEP * step) for step in range(-TAP_LIMIT, TAP_LIMIT + 1))
        self.movers.append(Mover(name, tuple(taps), 2))

    def _capacitor(self, row: SimpleNamespace) -> None:
        count = len(row.phase)
        delta = count == 2 or (count == 3 and row.bus in self.delta)
        self.commands.append(
            f"New Capacitor.e{len(self.commands)} Phases={3 if count == 3 else 1} "
            f"Conn={'delta' if delta else 'wye'} Bus1={self._at(row.bus, row.phase)} "
            f"kV={self.kv[row.bus] / (sqrt(3) if count == 1 else 1.0)} kvar={row.q_kvar}"
        )


def _transposed(matrix: np.ndarray) -> np.ndarray:
    mutual = (matrix.sum() - matrix.trace()) / 6
    return mutual + (matrix.trace() / 3 - mutual) * np.eye(3)


def _array(values: Iterable[object]) -> str:
    return f"[{' '.join(map(str, values))}]"


def _matrix(values: Floats) -> str:
    rows = (" ".join(map(repr, row[: index + 1])) for index, row in enumerate(values.tolist()))
    return f"[{' | '.join(rows)}]"
