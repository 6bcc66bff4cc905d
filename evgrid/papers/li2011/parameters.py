"""Figures 6 and 7: what C and β do."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.charging.schedule import Schedule, solve
from evgrid.papers.claims import Claim, bounded, falling, rising
from evgrid.papers.exhibits import Exhibit, Figure
from evgrid.papers.li2011.loads import label_load
from evgrid.papers.li2011.setting import (
    BATTERY_KWH,
    DAILY_KWH,
    HOURS,
    LAST_DAY,
    SETTINGS,
    SLOTS,
    cost_gap_pct,
    mean_queue_kwh,
)
from evgrid.papers.style import BASE_LOAD, clock_axis

SETTING = SETTINGS[0]
BETAS = (0.0041, 0.0205, 0.1025)


def priority(days: int) -> Iterator[Claim | Exhibit]:
    uniform = solve("max-weight", SETTING.scenario(days).problem, SETTING.published)
    problem = SETTING.scenario(days, types=[{"share": 0.9}, {"share": 0.1, "priority": 1}]).problem
    classes = solve("max-weight", problem, SETTING.published | {"priority_kwh": 877 - 577})
    queues = {"low": mean_queue_kwh(classes, 0), "high": mean_queue_kwh(classes, 1)}
    data = pd.DataFrame(
        {
            "hour": HOURS,
            "base_kw": problem.base_kw[LAST_DAY],
            "uniform_kw": uniform.total_kw[LAST_DAY],
            "classes_kw": classes.total_kw[LAST_DAY],
        }
    )
    for name, queue_kwh in (queues | {"uniform": mean_queue_kwh(uniform)}).items():
        data[f"{name}_soc_pct"] = 100 * (1 - queue_kwh[LAST_DAY] / BATTERY_KWH)
    caption = (
        "IEEE 37 at 30%, where a tenth of the vehicles have C = 877 and the rest 577. A vehicle's "
        "driving is taken from its battery when it comes home."
    )
    yield Figure("6", caption, data, _classes, panels=(2, 1))
    for name, queue_kwh in queues.items():
        yield bounded(
            f"Growth of the {name}-priority queue over the last day",
            "stable",
            queue_kwh[-1] - queue_kwh[-1 - SLOTS],
            at_most=0.02 * DAILY_KWH,
            unit="kWh",
            where="Figure 6",
            note="The limit is 2% of a day's consumption.",
        )
    yield bounded(
        "How much sooner the high-priority class finishes, on average",
        "much earlier",
        _mean_finish_hour(classes, 0) - _mean_finish_hour(classes, 1),
        at_least=2,
        unit="h",
        where="Figure 6",
    )


def _mean_finish_hour(schedule: Schedule, priority: int) -> float:
    power_kw = schedule.power_kw[schedule.problem.fleet.priority == priority, LAST_DAY]
    charging = power_kw[power_kw.any(axis=1)] > 0
    return float(np.max(charging * HOURS, axis=1).mean())


def beta(days: int) -> Iterator[Claim | Exhibit]:
    problem = SETTING.scenario(days).problem
    optimal_kw = solve("valley-fill", problem).total_kw
    data = pd.DataFrame({"hour": HOURS, "base_kw": problem.base_kw[LAST_DAY]})
    gaps, spreads, queues = {}, {}, {}
    for value in BETAS:
        offset_kwh = SETTING.offset_kwh * value / SETTING.beta
        run = solve("max-weight", problem, {"beta": value, "offset_kwh": offset_kwh})
        data[f"beta_{value}_kw"] = total_kw = run.total_kw[LAST_DAY]
        gaps[f"β = {value}"] = cost_gap_pct(run.total_kw, optimal_kw)
        spreads[f"β = {value}"] = float(total_kw.std())
        queues[f"β = {value}"] = float(mean_queue_kwh(run)[LAST_DAY].mean())
    caption = "IEEE 37 at 30% for three values of β, with C in proportion to β."
    yield Figure("7", caption, data, _betas)
    held = solve("max-weight", problem, SETTING.published | {"beta": BETAS[-1]})
    note = (
        "The paper does not say what C was. We keep C / β, and so the level: with C held at 577, "
        f"β = {BETAS[-1]} delivers {held.delivered_kwh.sum():,.0f} kWh."
    )
    where = "Figure 7"
    claim = "A larger β makes the load flatter: its standard deviation"
    yield falling(claim, spreads, unit="kW", where=where, note=note)
    yield falling("The cost's gap falls with β (Theorem 3)", gaps, unit="%", where=where)
    yield rising("The mean queue grows with β (Theorem 3)", queues, unit="kWh", where=where)


def _classes(data: pd.DataFrame, load: Axes, battery: Axes) -> None:
    load.plot(data.hour, data.base_kw, label="Base load", **BASE_LOAD)
    load.plot(data.hour, data.uniform_kw, "k--", linewidth=1, label="Uniform")
    load.plot(data.hour, data.classes_kw, color="C2", label="Two classes")
    label_load(load)
    battery.plot(data.hour, data.uniform_soc_pct, "k--", linewidth=1, label="Uniform")
    battery.plot(data.hour, data.low_soc_pct, label="Low priority")
    battery.plot(data.hour, data.high_soc_pct, label="High priority")
    battery.set_ylabel("Mean state of charge (%)")
    battery.legend()
    clock_axis(battery)


def _betas(data: pd.DataFrame, axes: Axes) -> None:
    axes.plot(data.hour, data.base_kw, label="Base load", **BASE_LOAD)
    for value in BETAS:
        axes.plot(data.hour, data[f"beta_{value}_kw"], label=f"β = {value}")
    label_load(axes)
