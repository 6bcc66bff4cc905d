"""What grid-safe-online expects: that today goes on as the day before did, give or take."""

from typing import NamedTuple

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.charging.history import History, PastDay
from evgrid.charging.interface import Outlook, Slot
from evgrid.charging.problem import TerminalLoad
from evgrid.demand.households import apportion

_LONGEST_HOURS = 48


class Arrivals(NamedTuple):
    """Stays yet to come, in slots from now. `number` identifies each from slot to slot."""

    number: Ints
    arrives: Floats
    leaves: Floats
    max_kw: Floats
    need: Floats
    terminal: Ints


class Future(NamedTuple):
    """The slots from now on. The first row of `load` is the present, and exact."""

    slots: int
    load: TerminalLoad
    arrivals: Arrivals


class Forecaster:
    """With no day to learn from, it expects the present load to last and nobody to come."""

    def __init__(self, outlook: Outlook, error: float, rng: np.random.Generator) -> None:
        assert outlook.network is not None
        self._history, self._timeline, self._rng = History(outlook), outlook.timeline, rng
        loads = outlook.network.feeder.loads
        weight = loads["p_kw"].to_numpy().clip(0) + 1e-12
        self._share_kw = weight / weight.sum()
        self._share_kvar = loads["q_kvar"].to_numpy() / weight.sum() * (weight > 1e-9)
        # An independent error for each hour, joined by straight lines.
        hours = np.arange(self._timeline.slots) * self._timeline.slot_hours
        draws = rng.normal(1, error, int(hours[-1]) + 2)
        self._factor = np.interp(hours, np.arange(len(draws)), draws)
        self._day: PastDay | None = None
        self._day_start = 0
        self._terminal = np.empty(0, np.int64)

    def observe(self, slot: Slot) -> None:
        """Call once in every slot."""
        if (day := self._history.observe(slot)) is not None:
            self._day, self._day_start = day, slot.index
            counts = apportion(self._share_kw, len(day.amount_kw))
            self._terminal = self._rng.permutation(np.repeat(np.arange(len(counts)), counts))

    def future(self, slot: Slot) -> Future:
        """Far enough to see the vehicles present leave, and those that they will meet."""
        load, day, per_day = slot.terminal_load, self._day, self._history.slots_per_day
        assert load is not None
        most = min(self._timeline.slots - slot.index, round(_LONGEST_HOURS / slot.slot_hours))
        last = slot.leaves.max() - slot.index
        now = (slot.index - self._day_start) % per_day
        arrivals = self._arrivals(now, last)
        slots = int(np.clip(np.ceil(arrivals.leaves.max(initial=last)), 1, most))
        rise_kw = np.zeros((slots, 1))
        if day is not None:
            expected_kw = day.base_kw[(now + np.arange(slots)) % per_day]
            forecast_kw = expected_kw * self._factor[slot.index :][:slots]
            rise_kw[1:, 0] = forecast_kw[1:] - expected_kw[0]
        ahead = TerminalLoad(
            load.p_kw + rise_kw * self._share_kw,
            load.q_kvar + rise_kw * self._share_kvar,
            None if load.pv_kw is None else load.pv_kw.repeat(slots, axis=0),
        )
        return Future(slots, ahead, arrivals)

    def _arrivals(self, now: int, until: float) -> Arrivals:
        if self._day is None:
            whole, real = np.empty(0, np.int64), np.empty(0)
            return Arrivals(whole, real, real, real, real, whole)
        stays = self._day.stays
        rows = np.flatnonzero((stays.first > now) & (stays.first < now + until))
        return Arrivals(
            number=rows + self._day_start * 10**6,
            arrives=(stays.first[rows] - now).astype(float),
            leaves=(stays.end[rows] - now).astype(float),
            max_kw=stays.per_stay(stays.limit_kw)[rows] / (stays.end - stays.first)[rows],
            need=self._day.amount_kw[rows],
            terminal=self._terminal[rows],
        )
