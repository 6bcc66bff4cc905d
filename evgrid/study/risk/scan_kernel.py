"""Reduces days of power flows to their extremes and their violations, place by place."""

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.compiled import kernel

# What is counted at a place. The same three follow at ADDED + each, for what charging adds.
LOW, HIGH, EITHER, ADDED = 0, 1, 2, 3


@kernel
def scan_days(
    values: Floats,
    base: Floats,
    lowest: float,
    highest: float,
    columns: Ints,
    offset: Ints,
) -> tuple[Floats, Ints, Ints, Ints]:
    """Scan `values`, days × slots × columns, against its limits. `base` is the same without EVs.

    Place p has `columns[offset[p]:offset[p + 1]]`. Returns
    - days × 2 × places: the negated minimum and the maximum, or −inf if all is NaN;
    - days × 2 × places: the column of each;
    - days × places × 6: the slots with a violation;
    - days × slots × 6: the columns with one.
    """
    days, slots, width = values.shape
    places = len(offset) - 1
    extreme = np.full((days, 2, places), -np.inf)
    where = np.zeros((days, 2, places), np.int64)
    at_place = np.zeros((days, places, 6), np.int64)
    in_slot = np.zeros((days, slots, 6), np.int64)
    least, most = np.empty(width), np.empty(width)
    for day in range(days):
        least[:], most[:] = np.inf, -np.inf
        for slot in range(slots):
            row = values[day, slot]
            for column in range(width):
                value, low, high = row[column], least[column], most[column]
                least[column] = value if value < low else low
                most[column] = value if value > high else high
        for place in range(places):
            for index in range(offset[place], offset[place + 1]):
                column = columns[index]
                for side, value in ((LOW, -least[column]), (HIGH, most[column])):
                    if value > extreme[day, side, place]:
                        extreme[day, side, place], where[day, side, place] = value, column
            if -extreme[day, LOW, place] < lowest or extreme[day, HIGH, place] > highest:
                own = columns[offset[place] : offset[place + 1]]
                _count(
                    values[day], base[day], lowest, highest, own, at_place[day, place], in_slot[day]
                )
    return extreme, where, at_place, in_slot


@kernel
def _count(
    values: Floats,
    base: Floats,
    lowest: float,
    highest: float,
    columns: Ints,
    at_place: Ints,
    in_slot: Ints,
) -> None:
    for slot in range(len(values)):
        found = 0
        for column in columns:
            value, before = values[slot, column], base[slot, column]
            if value < lowest or value > highest:
                side = LOW if value < lowest else HIGH
                known = before < lowest if side == LOW else before > highest
                for shift in range(0, ADDED if known else 2 * ADDED, ADDED):
                    in_slot[slot, shift + side] += 1
                    in_slot[slot, shift + EITHER] += 1
                    found |= (1 << shift + side) | (1 << shift + EITHER)
        if found:
            for bit in range(6):
                at_place[bit] += found >> bit & 1
