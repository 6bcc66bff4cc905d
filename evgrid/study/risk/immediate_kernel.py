"""Uncontrolled charging straight onto groups of load, with no schedule in between.

A vehicle charges in few of the slots that it is plugged in for, so this is many times quicker than
laying out its cells. It adds the same numbers in the same order, and so gives the same load.
"""

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.compiled import kernel


@kernel
def charge_at_once(
    arrives: Floats,
    leaves: Floats,
    max_kw: Floats,
    amount_kw: Floats,
    group: Ints,
    slots: int,
    groups: int,
) -> tuple[Floats, float]:
    """The load as slots × groups, less group −1, and the sum of `amount_kw` that does not fit."""
    total, unmet_kw = np.zeros((slots, groups)), 0.0
    for stay in range(len(arrives)):
        start, end, left = max(arrives[stay], 0.0), min(leaves[stay], slots), amount_kw[stay]
        slot = int(start)
        while left > 0 and max(start, slot) < end:
            power_kw = min(max_kw[stay] * (min(end, slot + 1) - max(start, slot)), left)
            if group[stay] >= 0:
                total[slot, group[stay]] += power_kw
            left -= power_kw
            slot += 1
        unmet_kw += left
    return total, unmet_kw
