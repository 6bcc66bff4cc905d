"""Malhotra's decentralized valley filling (Section 3.3)."""

from typing import Literal

import numpy as np
from pydantic import Field

from evgrid.arrays import Bools, Floats
from evgrid.charging.consensus.aggregators import Aggregators, Bids, Council
from evgrid.charging.consensus.options import ConsensusOptions
from evgrid.charging.interface import OnlineAlgorithm, Outlook, Slot
from evgrid.charging.valley_kernel import pour

# The plug-off histogram has a bin per slot up to this many, and wider bins beyond.
MOST_DEPARTURE_BINS = 96


class ConsensusValleyOptions(ConsensusOptions):
    order: Literal["lst", "edf"] = Field(
        "lst",
        description="Who charges first: least slack time or, as in the thesis, earliest departure.",
    )
    protect_departures: bool = Field(
        True,
        description="A vehicle that cannot wait another slot charges, even above the profile. "
        "The thesis has no such rule.",
    )


class ConsensusValley(OnlineAlgorithm):
    """Sub-aggregators agree on a valley-filling profile in each slot, and track it (Malhotra)."""

    name = "consensus-valley"
    knows = "base-load"
    rates = "on-off"
    delivers = True
    Options = ConsensusValleyOptions
    options: ConsensusValleyOptions

    def start(self, outlook: Outlook) -> None:
        assert outlook.base_kw is not None
        self.base_kw = outlook.base_kw
        self.aggregators = Aggregators(self.options, outlook, self.rng, self.log)
        self._no_caps = np.full(self.options.count, np.inf)
        self.log.trace_label = "EV load of the agreed profile, kW"

    def decide(self, slot: Slot) -> Floats:
        leaves = np.minimum(slot.leaves, len(self.base_kw)) - slot.index
        amount_kw = slot.remaining_kwh / slot.slot_hours
        later_kw = slot.max_kw * np.maximum(leaves - 1, 0)
        urgent = (amount_kw > later_kw * (1 + 1e-12)) & self.options.protect_departures
        slack = np.maximum(leaves - amount_kw / np.maximum(slot.max_kw, 1e-9), 0)
        rank = slack if self.options.order == "lst" else leaves
        bids = Bids.of(1 / (1 + rank), slot.limit_kw * ~urgent)
        on, profile_kw = urgent.copy(), 0.0
        for council in self.aggregators.convene(slot):
            valley_kw, urgent_kw = self._agree_on_profile(slot, council, leaves, urgent)
            cap_kw = max(valley_kw - urgent_kw, 0.0)
            self.aggregators.select(slot, council, bids, cap_kw, self._no_caps, on)
            profile_kw += valley_kw
        self.log.trace.append(profile_kw)
        power_kw = slot.limit_kw * on
        self.aggregators.adjourn(slot, power_kw)
        return power_kw

    def _agree_on_profile(
        self, slot: Slot, council: Council, leaves: Floats, urgent: Bools
    ) -> tuple[float, float]:
        """Steps 1 to 5: the profile's EV load in this slot, and what of it is already taken.

        The histogram holds charger power in place of a head count, so chargers may differ.
        """
        own, members = np.flatnonzero(council.area >= 0), len(council.members)
        area, leaves, max_kw = council.area[own], leaves[own], slot.max_kw[own]
        latest = np.zeros(members)
        np.maximum.at(latest, area, leaves)
        slots = int(np.ceil(self.aggregators.largest(council, latest)))
        bins = min(slots, MOST_DEPARTURE_BINS)
        last_bin = np.minimum(leaves * (bins / slots), bins - 0.5).astype(np.int64)  # (3.14)
        histogram = np.bincount(area * bins + last_bin, max_kw, members * bins)
        wanted_kwh = np.minimum(slot.remaining_kwh[own], max_kw * leaves * slot.slot_hours)
        totals = (wanted_kwh, slot.limit_kw[own] * urgent[own])  # (3.15)
        # Running sums, the power still plugged in at each bin, keep errors from adding up.
        plugged_kw = np.cumsum(histogram.reshape(members, bins)[:, ::-1], axis=1)[:, ::-1]
        local = np.column_stack([*(np.bincount(area, t, members) for t in totals), plugged_kw])
        agreed = self.aggregators.sums(council, np.ascontiguousarray(local))  # (3.17)
        most_kw = agreed[2:][np.arange(slots) * bins // slots]  # (3.19)
        ground_kw = council.share * self.base_kw[slot.index : slot.index + slots]
        # (3.18) adds one charger at a time to the lowest slot, which is water-filling.
        valley_kw = np.empty(slots)
        pour(ground_kw, np.zeros(slots), most_kw, agreed[0] / slot.slot_hours, 0.0, valley_kw)
        return float(valley_kw[0]), float(agreed[1])
