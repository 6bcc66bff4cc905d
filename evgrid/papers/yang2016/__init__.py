"""Yang et al., "Distributed Control for Charging Multiple Electric Vehicles with Overload
Limitation" (2016)."""

from functools import partial

from evgrid.papers.exhibits import Experiment
from evgrid.papers.yang2016 import comparison, hindsight, operation

INPUTS = (
    "The feeder is a reconstruction, since the paper gives no topology or ratings. Wind and prices "
    "are drawn from models fitted to Sand Point, Alaska, and to PJM's real-time prices in northern "
    "Illinois, which are more volatile than the paper's. Outside Figures 12 and 13 the wind is "
    "brought to a mean of 75 kW, the middle of their range. The paper does not give the sizes of "
    "requests (we draw 5 to 30 kWh), its usual V (we take V_max), C_max (the highest price of the "
    "60 hours) or λ_max. It shows one run; we show means over 30 seeds, or 4 in a quick run, and "
    "an ordering holds only if the paired difference clears its 95% confidence limit. The "
    "paper does not report the energy served. We show it beside every cost, because the "
    "proposed algorithm saves chiefly by serving less."
)


def reproduce(quick: bool) -> list[Experiment]:
    experiments = (
        comparison.figures_12_and_13,
        comparison.figure_10,
        comparison.figure_11,
        hindsight.table_a1,
        operation.figure_9,
        hindsight.figure_a2,
        operation.figure_8,
        operation.figures_5_to_7,
    )
    return [partial(experiment, quick) for experiment in experiments]
