"""Figures 3, 4, 5, 8 and 9, and the sizes and times that the paper states."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.arrays import Floats
from evgrid.charging.problem import Problem
from evgrid.charging.schedule import Schedule, solve
from evgrid.papers.claims import Claim, bounded, near, rising
from evgrid.papers.exhibits import Exhibit, Figure
from evgrid.papers.li2011.setting import (
    DAILY_KWH,
    HOURS,
    LAST_DAY,
    NIGHT,
    SETTINGS,
    SLOTS,
    Setting,
    cost_gap_pct,
    mean_queue_kwh,
    ripple_pct,
)
from evgrid.papers.style import BASE_LOAD, SERIES, clock_axis
from evgrid.report.colours import colour_of

FORECAST = {"forecast_error_pct": 10}
OFFSETS = {"published": "the published C", "service": "C for service", "flatness": "C for flatness"}
REASONS = {
    "published": "The published C was tuned to the paper's own load day. On ours the level is too "
    "high, and charging ends before the morning does.",
    "service": "The rule knows no deadlines, so serving those who leave first takes a level at "
    "which all finish early.",
    "flatness": "The rule knows no deadlines, so it cannot keep the last vehicles to leave for the "
    "last hours, as the optimum does.",
}


def inputs() -> Iterator[Claim | Exhibit]:
    small, large = SETTINGS[0].scenario(1), SETTINGS[2].scenario(1)
    base_kw = small.problem.base_kw
    forecast_kw = solve("valley-fill", small.problem, FORECAST).log.tables["forecast"].forecast_kw
    data = pd.DataFrame({"hour": HOURS, "base_kw": base_kw, "forecast_kw": forecast_kw})
    yield Figure("3", "The base load of IEEE 37, and a forecast within 10% of it.", data, _forecast)
    yield bounded(
        "The forecast's largest error",
        10,
        100 * np.abs(forecast_kw / base_kw - 1).max(),
        at_most=10,
        unit="%",
        where="Figure 3",
        note="An input, which our forecast is built to meet.",
    )
    yield near(
        "The daily consumption is 25 miles at 34 kWh per 100 miles",
        DAILY_KWH,
        25 * 34 / 100,
        within=0.005,
        unit="kWh",
        where="Table I",
        if_missed="The paper's figures do not multiply out. We use its 8.75 kWh.",
    )
    few, many = (scenario.setup.households.vehicles for scenario in (small, large))
    yield near("Vehicles on IEEE 37", 3402, few, within=0.5, where="Section IV-B")
    yield near("Vehicles on IEEE 123", 4832, many, within=0.5, where="Section IV-C")
    name = "problem on IEEE 123 if every vehicle is electric"
    yield near(f"Variables of a slot's {name}", 4800, many, within=50, where="Section IV-C")
    yield near(
        f"Variables of the static {name}",
        4_600_000,
        many * SLOTS,
        within=50_000,
        where="Section IV-C",
        if_missed="4,832 vehicles on 96 slots make 464 thousand: the paper has a zero too many.",
    )


def total_load(setting: Setting, days: int) -> Iterator[Claim | Exhibit]:
    problem, where = setting.scenario(days).problem, f"Figure {setting.figure}"
    runs = {
        "optimal": solve("valley-fill", problem),
        "published": solve("max-weight", problem, setting.published),
        **{
            aim: solve("max-weight", problem, {"beta": setting.beta, "calibration": aim})
            for aim in ("service", "flatness")
        },
    }
    if setting.feeder == "ieee37":
        runs["forecast"] = solve("valley-fill", problem, FORECAST)
    load = {name: run.total_kw[LAST_DAY] for name, run in runs.items()}
    columns = {f"{name}_kw": total_kw for name, total_kw in load.items()}
    data = pd.DataFrame({"hour": HOURS, "base_kw": problem.base_kw[LAST_DAY], **columns})
    yield Figure(setting.figure, f"The total load of {setting.title}.", data, _totals)
    for kind in OFFSETS:
        yield from _online_claims(kind, runs[kind], runs["optimal"], where)
    yield near(
        "Iterations in a slot",
        20,
        runs["published"].log.details["iterations_per_slot"],
        within_pct=25,
        where=where,
        note="The paper gives no ε′. Each tenfold change of ours adds or saves 3.3 iterations.",
    )
    if "forecast" in load:
        yield from _static_claims(problem, load, where)
    if setting == SETTINGS[-1]:
        printed = solve("max-weight", problem, setting.published | {"beta": 0.161})
        yield bounded(
            "Energy delivered with β as printed, 0.161",
            "the batteries are refilled",
            100 * printed.delivered_kwh.sum() / problem.fleet.energy_kwh.sum(),
            at_least=95,
            unit="%",
            where=where,
            if_missed="It puts the night's level far below the base load. The figure uses 0.0161.",
        )


def _online_claims(kind: str, online: Schedule, optimal: Schedule, where: str) -> Iterator[Claim]:
    total_kw, optimal_kw = online.total_kw[LAST_DAY], optimal.total_kw[LAST_DAY]
    note = (
        f"On the last day a vehicle leaves {mean_queue_kwh(online)[-1]:.2f} kWh short on average."
    )
    remarks: dict[str, Any] = {"unit": "%", "where": where, "if_missed": REASONS[kind]}
    gap = cost_gap_pct(online.total_kw, optimal.total_kw)
    claim = f"On-line with {OFFSETS[kind]}:"
    yield bounded(
        f"{claim} cost (11) above the optimum",
        "optimal",
        gap,
        at_least=-1,
        at_most=1,
        note=note,
        **remarks,
    )
    distance = 100 * np.sqrt(np.mean((total_kw - optimal_kw) ** 2)) / optimal_kw.mean()
    yield bounded(
        f"{claim} RMS distance from the optimal load",
        "almost the same",
        distance,
        at_most=2,
        **remarks,
    )
    ripple = ripple_pct(total_kw)
    yield bounded(f"{claim} deviation of the night's load", "flat", ripple, at_most=1, **remarks)


def _static_claims(problem: Problem, load: dict[str, Floats], where: str) -> Iterator[Claim]:
    ripple = {name: ripple_pct(total_kw) for name, total_kw in load.items()}
    yield bounded(
        "Static optimum: deviation of the night's load",
        "perfectly flat",
        ripple["optimal"],
        at_most=0.01,
        unit="%",
        where=where,
    )
    for kind, offset in OFFSETS.items():
        yield rising(
            f"The night is less flat from a forecast than on-line with {offset}",
            {"on-line": ripple[kind], "forecast": ripple["forecast"]},
            unit="%",
            where=where,
        )
    timed_kw = solve("time-of-use", problem).total_kw[LAST_DAY]
    yield rising(
        "The night's highest load: least variance avoids the midnight peak of a tariff",
        {"optimal": load["optimal"][NIGHT].max(), "time-of-use": timed_kw[NIGHT].max()},
        unit="kW",
        where=where,
    )


def effort() -> Iterator[Claim]:
    """The computing times of a day, at the higher penetration."""
    for setting, published_s, where in (
        (SETTINGS[1], 0.58, "Section IV-B"),
        (SETTINGS[3], 0.75, "Section IV-C"),
    ):
        problem = setting.scenario(1).problem
        online_s = _cpu_seconds("max-weight", problem, setting.published)
        claim = f"Time for a day on-line, {setting.title}"
        yield bounded(
            claim,
            published_s,
            online_s,
            at_most=published_s,
            unit="s",
            where=where,
            note="The two times come from different machines, and ours varies from run to run.",
        )
        if setting.feeder == "ieee37":
            yield bounded(
                "The static optimum takes far longer than on-line charging: ratio of the times",
                round(3900 / published_s),
                _cpu_seconds("valley-fill", problem, {}) / online_s,
                at_least=10,
                where=where,
                if_missed="The 3,900 s were the solver's, not the problem's. Filling one vehicle "
                "at a time finds the same optimum in milliseconds, on IEEE 123 too, where the "
                "paper could not.",
            )


def _cpu_seconds(name: str, problem: Problem, options: dict[str, float]) -> float:
    """The mean of ten runs after one that loads the compiled code; some clocks tick coarsely."""
    solve(name, problem, options)
    start = time.process_time()
    for _ in range(10):
        solve(name, problem, options)
    return (time.process_time() - start) / 10


def _forecast(data: pd.DataFrame, axes: Axes) -> None:
    band = 0.9 * data.base_kw, 1.1 * data.base_kw
    axes.fill_between(data.hour, *band, color="#e6e6e6", label="Within 10%")
    axes.plot(data.hour, data.base_kw, label="Base load", **BASE_LOAD)
    axes.plot(data.hour, data.forecast_kw, color=SERIES[0], label="Forecast")
    label_load(axes)


def _totals(data: pd.DataFrame, axes: Axes) -> None:
    static, online = colour_of("valley-fill"), colour_of("max-weight")
    axes.plot(data.hour, data.base_kw, label="Base load", **BASE_LOAD)
    if "forecast_kw" in data:
        axes.plot(data.hour, data.forecast_kw, ":", color=static, label="Static, from a forecast")
    axes.plot(data.hour, data.optimal_kw, color=static, label="Static optimum")
    for (kind, offset), line in zip(OFFSETS.items(), ("--", ":", "-"), strict=True):
        axes.plot(data.hour, data[f"{kind}_kw"], line, color=online, label=f"On-line, {offset}")
    label_load(axes)


def label_load(axes: Axes) -> None:
    clock_axis(axes)
    axes.set_ylabel("Load (kW)")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
