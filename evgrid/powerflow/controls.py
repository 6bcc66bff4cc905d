"""How regulators and switched capacitors move within one slot.

Of the controls outside their band, those of the lowest rank move towards it, and the power flow
is solved again, until none wants to move. So an upstream regulator acts before a downstream
one, as coordinated time delays arrange, and each stops at the first position inside its band.
The batch kernel has its own copy of this rule; the other engines use this one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from evgrid.arrays import Floats, Ints
from evgrid.grid.model import Control

# A step is taken to be this much larger than nominal, so that a long move never overshoots.
STEP_ALLOWANCE = 1.15
# A control whose band is narrower than its step hunts. It stops after this many changes of mind.
MOST_REVERSALS = 4

# Solves at the given positions. Returns each control's reading and override voltage (any value
# where it has no override), or None if the power flow does not converge.
Measure = Callable[[Ints], tuple[Floats, Floats] | None]


def wanted_moves(controls: Sequence[Control], taps: Ints, readings: Floats, volts: Floats) -> Ints:
    """The change of position that each control would make."""
    moves = np.zeros(len(controls), np.int64)
    for index, control in enumerate(controls):
        steps = (np.clip(readings[index], *control.band) - readings[index]) / control.per_step
        move = np.sign(steps) * np.ceil(abs(steps) / STEP_ALLOWANCE)
        if control.override and not control.override[1] <= volts[index] <= control.override[2]:
            move = 1 if volts[index] < control.override[1] else -1
        moves[index] = np.clip(taps[index] + move, control.lowest, control.highest) - taps[index]
    return moves


def settle(controls: Sequence[Control], start: Ints, measure: Measure) -> Ints | None:
    """The positions at which the controls come to rest, which are the last that were measured."""
    taps = start.copy()
    ranks = np.array([control.rank for control in controls])
    direction, reversals = np.zeros_like(taps), np.zeros_like(taps)
    while (measured := measure(taps)) is not None:
        moves = wanted_moves(controls, taps, *measured) * (reversals < MOST_REVERSALS)
        if not moves.any():
            return taps
        moves *= ranks == ranks[moves != 0].min()
        reversals += direction * moves < 0
        direction = np.where(moves, moves, direction)
        taps = taps + moves
    return None
