"""Which sub-aggregator each vehicle reports to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.charging.consensus.options import ConsensusOptions
from evgrid.charging.problem import Network
from evgrid.demand.fleet import Fleet
from evgrid.errors import InputError

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Areas:
    """Each area's `share` of the load and, on a feeder, each load terminal's area.

    Areas count from 0 here. `heads` are the buses at which those after the first begin.
    """

    share: Floats
    of_terminal: Ints | None = None
    heads: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: ConsensusOptions, network: Network | None) -> Areas:
        if options.area_heads is not None and network is None:
            raise InputError("area_heads names buses, so it needs a feeder. Pass feeder= too.")
        weights = np.array(options.shares or [1.0] * options.count)
        return cls(weights / weights.sum())

    def of_vehicles(self, fleet: Fleet) -> Ints:
        """The area of each stay: that of its terminal, or else dealt by the vehicle's number."""
        if self.of_terminal is not None:
            return self.of_terminal[fleet.terminal]
        # Multiples of the golden ratio fall evenly, so any run of numbers keeps to the shares.
        position = fleet.vehicle * _GOLDEN
        return np.searchsorted(np.cumsum(self.share)[:-1], position - np.floor(position), "right")
