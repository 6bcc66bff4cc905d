"""Figures 8 to 12: tracking a target, and Online A1."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.arrays import Floats
from evgrid.charging.schedule import solve
from evgrid.papers.claims import Claim, bounded, falling, rising
from evgrid.papers.exhibits import Exhibit, Figure
from evgrid.papers.gan2013.setting import (
    Range,
    clock_hours,
    distance_pct,
    finish_panel,
    iterates_kw,
    night,
    optimum_kw,
    per_household,
)
from evgrid.papers.style import REFERENCE, clock_axis
from evgrid.report.colours import colour_of

SHOWN = (1, 5, 9)
LAST_ARRIVALS = {"9": 23, "10": 25, "11": 27, "12": 29}
CLOSE_PCT = 5.0


def _track(draw: int, deadline: Range) -> tuple[pd.DataFrame, Floats]:
    """The shown iterations and their distances from half a sine wave with the fleet's energy."""
    problem = night(draw, count=40, arrival=(9, 11), deadline=deadline, hours=(9, 17))
    hours = clock_hours(problem)
    shape = np.sin(np.pi * (hours - 9) / 8)
    target_kw = shape / shape.sum() * problem.fleet.energy_kwh.sum() / problem.timeline.slot_hours
    tracked = replace(problem, target_kw=target_kw)
    iterates = iterates_kw("price-sync", tracked, max_iterations=SHOWN[-1], tolerance=0)
    shown = iterates[np.array(SHOWN) - 1]
    columns = {f"iteration_{step}_kw": row for step, row in zip(SHOWN, shown, strict=True)}
    data = pd.DataFrame({"hour": hours, "target_kw": target_kw, **columns})
    return data, distance_pct(shown, target_kw)


def tracking(draws: int) -> Iterator[Claim | Exhibit]:
    runs, where = [_track(draw, (15, 17)) for draw in range(draws)], "Figure 8"
    yield Figure("8", "40 vehicles track a target under A1.", runs[0][0], _tracking)
    distances = np.mean([distance for _, distance in runs], axis=0)
    by_step = {f"iteration {step}": value for step, value in zip(SHOWN, distances, strict=True)}
    yield falling("The distance from the target falls", by_step, unit="%", where=where)
    yield bounded(
        "The distance from the target after 9 iterations",
        "almost the same",
        distances[-1],
        at_most=CLOSE_PCT,
        unit="%",
        where=where,
        note="The target is our own: half a sine wave that holds the fleet's energy.",
    )
    late = np.mean([_track(draw, (17, 17))[1][-1] for draw in range(draws)])
    yield bounded(
        "The share of that distance which goes if every deadline is 17:00",
        "it comes from early deadlines",
        100 * (1 - late / distances[-1]),
        at_least=50,
        unit="%",
        where=where,
        if_missed="Our target rises from 09:00, when few vehicles have come, so most of the "
        "distance lies in the first hour. The paper's target is not given.",
    )


def online(draws: int) -> Iterator[Claim | Exhibit]:
    deviations = {}
    for number, last_hour in LAST_ARRIVALS.items():
        clock, distances, excesses = f"{last_hour % 24:02d}:00", [], []
        for draw in range(draws):
            problem = night(draw, arrival=(20, last_hour))
            ev_kw, optimal_kw = solve("price-online", problem).ev_kw, optimum_kw(problem)
            data = per_household(problem, online=ev_kw, optimal=optimal_kw)
            peaks = data[data.hour > 24].max()
            distances.append(distance_pct(ev_kw, optimal_kw))
            excesses.append(100 * (peaks.online_kw / peaks.optimal_kw - 1))
            if draw == 0:
                caption = f"Online A1 when vehicles come between 20:00 and {clock}."
                yield Figure(number, caption, data, _online)
        deviations[f"until {clock}"] = float(np.mean(distances))
        close = number != "12"
        yield bounded(
            "Online A1's peak after midnight, above the optimum's",
            "close" if close else "no longer close",
            float(np.mean(excesses)),
            at_least=-np.inf if close else CLOSE_PCT,
            at_most=CLOSE_PCT if close else np.inf,
            unit="%",
            where=f"Figure {number}",
            if_missed="The paper puts no number on close. The line at 5% is our own, and is not "
            "fitted to the result.",
        )
    claim = "Online A1's distance from the optimum grows as arrivals spread"
    yield rising(claim, deviations, unit="%", where="Figure 12")


def _tracking(data: pd.DataFrame, axes: Axes) -> None:
    for step in SHOWN:
        axes.plot(data.hour, data[f"iteration_{step}_kw"], label=f"Iteration {step}")
    axes.plot(data.hour, data.target_kw, label="Target", **REFERENCE)
    axes.set_ylabel("EV load (kW)")
    axes.legend()
    clock_axis(axes)


def _online(data: pd.DataFrame, axes: Axes) -> None:
    axes.plot(data.hour, data.online_kw, color=colour_of("price-online"), label="Online A1")
    axes.plot(data.hour, data.optimal_kw, label="Optimum", **REFERENCE)
    finish_panel(data, axes)
