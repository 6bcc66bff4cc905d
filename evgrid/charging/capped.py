"""Serving vehicles in some order under a cap on power: the core of `edf` and `llf`."""

import numpy as np
from pydantic import Field

from evgrid.arrays import Floats
from evgrid.charging.history import History, PastDay, improvised_level_kw
from evgrid.charging.interface import OnlineAlgorithm, Outlook, Slot
from evgrid.charging.valley import fill_valley
from evgrid.settings import Section


class Capped(OnlineAlgorithm):
    """Gives each vehicle all it can take, lowest `rank` first, until the cap is reached."""

    class Options(Section):
        cap_kw: float | None = Field(
            None,
            description="cap on the total load; with neither cap given, the lowest peak that the "
            "day before allowed",
        )
        ev_cap_kw: float | None = Field(None, ge=0, description="cap on the EV load alone")
        margin_pct: float = Field(
            10.0, ge=0, description="extra EV load allowed for in a cap taken from the day before"
        )

    def rank(self, slot: Slot) -> Floats:
        raise NotImplementedError

    def start(self, outlook: Outlook) -> None:
        automatic = self.options.cap_kw is None and self.options.ev_cap_kw is None
        self.history = History(outlook) if automatic else None
        self.cap_kw: float | None = self.options.cap_kw
        self.log.trace_label = "power left for EVs under the cap, kW"

    def decide(self, slot: Slot) -> Floats:
        room_kw = max(self._room_kw(slot), 0.0)
        self.log.trace.append(room_kw)
        self.log.iterations += len(slot.stay) > 0
        self.log.messages += 2 * len(slot.stay)
        if slot.limit_kw.sum() <= room_kw:
            return slot.limit_kw
        order = np.argsort(self.rank(slot), kind="stable")
        limit_kw = slot.limit_kw[order]
        power_kw = np.empty(len(order))
        power_kw[order] = np.clip(room_kw - (np.cumsum(limit_kw) - limit_kw), 0, limit_kw)
        return power_kw

    def _room_kw(self, slot: Slot) -> float:
        if self.history is not None:
            if day := self.history.observe(slot):
                self.cap_kw = self._lowest_peak_kw(day)
                self.log.details.setdefault("cap_kw", self.cap_kw)
            if self.cap_kw is None:
                if slot.index == 0:
                    self.log.notes.append(
                        "With no cap given and no day before to take one from, the cap follows "
                        "the load and the vehicles present."
                    )
                peak_kw = slot.past_base_kw.max(initial=slot.base_kw)
                return max(peak_kw, improvised_level_kw(slot)) - slot.base_kw
        rooms = [] if self.cap_kw is None else [self.cap_kw - slot.base_kw]
        return min(rooms if self.options.ev_cap_kw is None else [*rooms, self.options.ev_cap_kw])

    def _lowest_peak_kw(self, day: PastDay) -> float:
        fill = fill_valley(day.stays, day.base_kw, day.amount_kw, tolerance=1e-6)
        ev_kw = (1 + self.options.margin_pct / 100) * day.stays.per_slot(fill.cells_kw)
        return float(np.max(day.base_kw + ev_kw))
