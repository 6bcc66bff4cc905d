"""Service transformers: the groups of households that share one."""

from dataclasses import dataclass

import numpy as np

from evgrid.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class ServiceTransformers:
    """One entry per transformer; each carries `share` of the base load of its `terminal`.

    `of_household` gives each of the feeder's households its transformer, or −1 for none.
    """

    names: tuple[str, ...]
    terminal: Ints
    share: Floats
    rating_kva: Floats
    of_household: Ints

    def of_stays(self, household: Ints) -> Ints:
        """The transformer of each of a fleet's `household`, where −1 stands for none in both."""
        return np.append(self.of_household, -1)[household]

    def loading_pct(self, p_kw: Floats, q_kvar: Floats, ev_kw: Floats) -> Floats:
        """Slots × transformers, from net base load per terminal and EV load per transformer."""
        active = p_kw[:, self.terminal] * self.share + ev_kw
        return 100 * np.hypot(active, q_kvar[:, self.terminal] * self.share) / self.rating_kva
