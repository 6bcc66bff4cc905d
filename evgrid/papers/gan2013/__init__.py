"""Gan, Topcu and Low, "Optimal Decentralized Protocols for Electric Vehicle Charging" (2013)."""

from functools import partial

from evgrid.papers.exhibits import Experiment
from evgrid.papers.gan2013 import extensions, offline

INPUTS = (
    "The paper's load day, 13 to 14 February 2011, is not available. We use Southern California "
    "Edison's residential profile of 4 January 2011, unscaled, for the 100 households. The target "
    "of Figure 8, the lower rate in Figure 1, the step sizes (0.999 of the paper's bounds) and "
    "Online A1's five iterations a slot are our own. A figure shows one random fleet, and a claim "
    "gives the mean over 50 (3 if quick). The distance between two EV loads is the norm of their "
    "difference as a share of the second's norm, and a load within 1% of the optimum, about the "
    "width of a printed line, counts as having reached it."
)


def reproduce(quick: bool) -> list[Experiment]:
    draws = 3 if quick else 50
    return [
        partial(extensions.online, draws),
        partial(offline.unlike_vehicles, draws),
        partial(offline.asynchrony, draws),
        partial(extensions.tracking, draws),
        offline.valleys,
        offline.like_vehicles,
    ]
