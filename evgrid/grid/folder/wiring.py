"""Which phases reach each bus of a folder's feeder, and at what nominal angle."""

from collections import defaultdict, deque
from types import SimpleNamespace

import numpy as np
import pandas as pd

from evgrid.errors import listing, raise_problems
from evgrid.grid.folder.tables import FeederTables
from evgrid.grid.model import GROUND

_ANGLES_DEG = {"A": 0.0, "B": -120.0, "C": 120.0, "ABC": 0.0}


def shift_deg(transformer: SimpleNamespace) -> float:
    """The secondary's lead. Across a delta and a wye the lower voltage lags by 30° (ANSI)."""
    if transformer.from_connection == transformer.to_connection:
        return 0.0
    return -30.0 if transformer.from_kv >= transformer.to_kv else 30.0


class Wiring:
    """The nodes: every phase of every bus that a branch connects to the source.

    `links` holds each branch's row, its phases and its phase shift in degrees.
    """

    def __init__(
        self, tables: FeederTables, links: list[tuple[SimpleNamespace, str, float]]
    ) -> None:
        self.balanced = tables.description.balanced
        self.buses = {row.bus: row for row in tables.rows["buses"]}
        self.source = tables.description.source
        self.angle_deg = self._spread(links)
        self.phases = {
            bus: [phase for phase in self.split("ABC") if (bus, phase) in self.angle_deg]
            for bus in self.buses
        }
        self.index: dict[tuple[str, str], int] = {}
        for bus, phases in self.phases.items():
            self.index |= {(bus, phase): len(self.index) + i for i, phase in enumerate(phases)}
        raise_problems(str(tables.folder), self._unfed(links))

    def split(self, phases: str) -> list[str]:
        """The node phases that carry `phases`."""
        return ["ABC"] if self.balanced else list(phases)

    def nodes(self, bus: str, phases: str) -> tuple[int, ...]:
        return tuple(self.index[bus, phase] for phase in self.split(phases))

    def across(self, bus: str, phase: str) -> tuple[int, int]:
        """The two nodes of a device on phase "A" (to ground) or "AB" (line to line)."""
        return (*self.nodes(bus, phase), GROUND)[:2]  # type: ignore[return-value]

    def base_v(self, bus: str, phase: str) -> float:
        return self.buses[bus].kv * 1e3 / (np.sqrt(3) if len(phase) == 1 else 1.0)

    def terminals(self, bus: str, phase: str) -> list[str]:
        """What a load's phase stands for: "ABC" is three equal parts unless balanced."""
        if self.balanced or phase != "ABC":
            return [{"BA": "AB", "CB": "BC", "AC": "CA"}.get(phase, phase)]
        return ["AB", "BC", "CA"] if self.buses[bus].connection == "delta" else ["A", "B", "C"]

    def node_table(self) -> pd.DataFrame:
        table = pd.DataFrame(list(self.index), columns=["bus", "phase"])
        table["nominal_v"] = [
            self.base_v(*node) * np.exp(1j * np.radians(self.angle_deg[node]))
            for node in self.index
        ]
        held = table["bus"] == self.source.bus
        table["fixed_v"] = np.where(held, table["nominal_v"] * self.source.vm_pu, np.nan)
        return table

    def voltage_table(self) -> pd.DataFrame:
        rows = []
        for bus, present in self.phases.items():
            pairs = [pair for pair in ("AB", "BC", "CA") if set(pair) <= set(present)]
            reported = pairs if pairs and self.buses[bus].connection == "delta" else present
            rows += [
                (bus, item, *self.across(bus, item), self.base_v(bus, item)) for item in reported
            ]
        return pd.DataFrame(rows, columns=["bus", "phase", "node", "return_node", "base_v"])

    def _spread(
        self, links: list[tuple[SimpleNamespace, str, float]]
    ) -> dict[tuple[str, str], float]:
        onward = defaultdict(list)
        for row, phases, shift in links:
            for phase in self.split(phases):
                onward[row.from_bus, phase].append((row.to_bus, shift))
                onward[row.to_bus, phase].append((row.from_bus, -shift))
        angle_deg = {
            (self.source.bus, phase): _ANGLES_DEG[phase] + self.source.va_deg
            for phase in self.split("ABC")
        }
        queue = deque(angle_deg)
        while queue:
            node = queue.popleft()
            for bus, shift in onward[node]:
                if (bus, node[1]) not in angle_deg:
                    angle_deg[bus, node[1]] = angle_deg[node] + shift
                    queue.append((bus, node[1]))
        return angle_deg

    def _unfed(self, links: list[tuple[SimpleNamespace, str, float]]) -> list[str]:
        islanded = [bus for bus, phases in self.phases.items() if not phases]
        if islanded:
            return [
                f"{self.buses[islanded[0]].where}: bus {listing(islanded)} is islanded, with no "
                f"path to the source at bus {self.source.bus}. Add a line, close a switch, or "
                "remove the bus."
            ]
        return [
            f"{row.where}: phase {phase} does not reach bus {row.from_bus} from the source. "
            "Change the phases here or upstream."
            for row, phases, _ in links
            for phase in self.split(phases)
            if (row.from_bus, phase) not in self.index
        ]
