"""Chen, Quek and Tan, "Optimal Charging of Electric Vehicles in Smart Grid" (2012)."""

from functools import partial

from evgrid.papers.chen2012 import gaps, profiles, runtime
from evgrid.papers.exhibits import Experiment

INPUTS = (
    "The paper's four load days are not available. We use Southern California Edison's residential "
    "profiles of 4 January 2011 and of an undated summer day, starting at the paper's hours. "
    "Equation (7) divides the profile by its sum, which would leave the network almost idle; we "
    "divide by its peak, because with its mean the network cannot carry a penetration of 90%. The "
    "paper does not give the rate limits, how the EV load is split or the "
    "first level of Algorithm 3. Here the nine EV loads are equal, each may charge from zero to "
    "twice its mean rate, and the first level uses the true mean of the base load unless a figure "
    "says otherwise. Every objective is equation (8) with α = 2, at a dispatch that a power flow "
    "has confirmed."
)


def reproduce(quick: bool) -> list[Experiment]:
    return [
        partial(gaps.penetration, quick),
        partial(runtime.comparison, quick),
        partial(gaps.shifted_shapes, quick),
        profiles.wrong_first_level,
        profiles.valley_levels,
    ]
