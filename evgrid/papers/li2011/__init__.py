"""Li, Cui, Negi, Franchetti and Ilić, "On-line Decentralized Charging of Plug-In Electric
Vehicles in Power Systems" (2011)."""

from functools import partial

from evgrid.papers.exhibits import Experiment
from evgrid.papers.li2011 import loads, network, parameters
from evgrid.papers.li2011.setting import SETTINGS

INPUTS = (
    "The paper's load day is not available. We use Southern California Edison's residential "
    "profile of 4 January 2011, scaled as the paper does to a mean of 1.3 kW per household. The "
    "published C sets the night's level for the paper's own load day, so each case is also run "
    "with C calibrated on the day before: for service, which is the default and leaves 0.5% of the "
    "energy unmet, and for flatness. β = 0.161 for IEEE 123 at 50% is read as 0.0161. Queues carry "
    "over, so 14 days are run (4 if quick): costs are those of the later half, and all else is of "
    "the last day. Every vehicle uses 8.75 kWh a day, and its times are normal, folded back at 2.5 "
    "standard deviations. The night is 23:00 to 05:00. The forecast, the bisection's tolerance of "
    "1 W and the limits that stand for words such as flat are our own. Times are CPU seconds on "
    "the machine that made this page."
)


def reproduce(quick: bool) -> list[Experiment]:
    days = 4 if quick else 14
    return [
        partial(network.consequences, days),
        *(partial(loads.total_load, setting, days) for setting in SETTINGS),
        partial(parameters.priority, days),
        partial(parameters.beta, days),
        loads.inputs,
        loads.effort,
    ]
