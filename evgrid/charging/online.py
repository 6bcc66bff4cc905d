"""Plays an online algorithm through the slots, showing it the present only."""

from functools import partial

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.charging.interface import OnlineAlgorithm, Outlook, Slot
from evgrid.charging.problem import Problem
from evgrid.errors import ComputationError

# A remainder below this is rounding, not demand.
DONE_KWH = 1e-9


def play(algorithm: OnlineAlgorithm, problem: Problem) -> Floats:
    """The cells of the schedule that `algorithm` decides slot by slot."""
    fleet, stays, timeline = problem.fleet, problem.stays, problem.timeline
    load = problem.terminal_load
    algorithm.start(_outlook(algorithm, problem))
    cells = np.zeros(len(stays.limit_kw))
    ev_kw = np.zeros(timeline.slots)
    remaining_kwh = fleet.energy_kwh.copy()
    leaves = timeline.position(fleet.departure)
    by_arrival = np.argsort(stays.first, kind="stable")
    arrived = np.searchsorted(stays.first[by_arrival], np.arange(timeline.slots + 1))
    earlier = _earlier_stays(problem) if algorithm.carries_over else None
    rows = np.empty(0, np.int64)
    for index, time in enumerate(timeline.index):
        new = by_arrival[arrived[index] : arrived[index + 1]]
        if earlier is not None:
            back = new[(earlier[new] >= 0) & (stays.end[earlier[new]] <= index)]
            remaining_kwh[back] += remaining_kwh[earlier[back]]
        rows = np.concatenate([rows, new])
        rows = rows[(stays.end[rows] > index) & (remaining_kwh[rows] > DONE_KWH)]
        now = stays.offset[rows] + (index - stays.first[rows])
        limit_kw = np.minimum(stays.limit_kw[now], remaining_kwh[rows] / timeline.slot_hours)
        slot = Slot(
            index=index,
            time=time,
            slot_hours=timeline.slot_hours,
            base_kw=float(problem.base_kw[index]),
            past_base_kw=problem.base_kw[:index],
            past_ev_kw=ev_kw[:index],
            terminal_load=load and load.during(slice(index, index + 1)),
            stay=rows.copy(),
            remaining_kwh=remaining_kwh[rows],
            limit_kw=limit_kw.copy(),
            max_kw=fleet.max_kw[rows],
            leaves=leaves[rows],
            _fleet=partial(fleet.take, rows),
        )
        cells[now] = power_kw = _checked(algorithm, slot, limit_kw)
        remaining_kwh[rows] -= power_kw * timeline.slot_hours
        ev_kw[index] = power_kw.sum()
    return cells


def _outlook(algorithm: OnlineAlgorithm, problem: Problem) -> Outlook:
    informed = algorithm.knows != "present"
    return Outlook(
        timeline=problem.timeline,
        price_per_kwh=problem.price_per_kwh,
        target_kw=problem.target_kw,
        network=problem.network,
        households=problem.households,
        previous_day=problem.previous_day,
        base_kw=problem.base_kw if informed else None,
        terminal_load=problem.terminal_load if informed else None,
    )


def _earlier_stays(problem: Problem) -> Ints:
    """For each stay, the same vehicle's stay before it, or −1."""
    vehicle = problem.fleet.vehicle
    order = np.lexsort((problem.fleet.arrival.asi8, vehicle))
    earlier = np.full(len(vehicle), -1)
    same = vehicle[order[1:]] == vehicle[order[:-1]]
    earlier[order[1:][same]] = order[:-1][same]
    return earlier


def _checked(algorithm: OnlineAlgorithm, slot: Slot, limit_kw: Floats) -> Floats:
    power_kw = np.asarray(algorithm.decide(slot), float)
    slack = 1e-6 * (1 + limit_kw)
    if power_kw.shape != limit_kw.shape or not np.all(
        (power_kw >= -slack) & (power_kw <= limit_kw + slack)
    ):
        raise ComputationError(
            f"{algorithm.name} at {slot.time}: decide() must return {len(limit_kw)} powers, "
            "each from 0 to that vehicle's slot.limit_kw."
        )
    return np.clip(power_kw, 0, limit_kw)
