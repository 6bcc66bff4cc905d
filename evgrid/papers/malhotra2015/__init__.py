"""Malhotra, "Distributed Algorithms for Electric Vehicle Charging" (thesis, 2015)."""

from functools import partial

from evgrid.papers.exhibits import Experiment
from evgrid.papers.malhotra2015 import communication, residential, tracking, valleys

INPUTS = (
    "The thesis does not give its load day or its scale. We use a summer day of Southern "
    "California Edison's residential profile for the 10,000 households, scaled to a mean of 1.3 kW "
    "each, which is Li's figure and was known beforehand to come near the thesis's 100% rows. The "
    "target profiles of Figure 2.4 are our own, as are the links between sub-aggregators. The "
    '"variances" of Section 2.4.2 are taken as standard deviations. Chapter 2 runs as printed '
    "(three bins split six times over 0 to 30/1.4, agreement to 1 kW, no leftover handed out), "
    "apart from the corrected weights. Optimality gaps are measured against a bound that no "
    "selection can beat."
)


def reproduce(quick: bool) -> list[Experiment]:
    return [
        partial(valleys.figure_4_3, quick),
        partial(residential.tables_2_1_and_2_2, quick),
        partial(tracking.table_2_3, quick),
        partial(tracking.figure_2_4, quick),
        partial(communication.table_2_4, quick),
        valleys.figure_3_3,
        residential.figure_2_5,
        valleys.figure_4_2,
    ]
