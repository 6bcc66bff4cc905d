"""Sections 2.4.2 and 2.4.3: 10,000 homes charging under a cap on the total load."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.charging.schedule import solve
from evgrid.papers.claims import Claim, bounded, falling, near, rising
from evgrid.papers.exhibits import Exhibit, Figure, Table
from evgrid.papers.malhotra2015 import setting
from evgrid.papers.malhotra2015.setting import gap_claim, homes, never_above, track_homes
from evgrid.papers.style import BASE_LOAD, REFERENCE, SERIES, clock_axis
from evgrid.report.colours import colour_of

# Table number, target state of charge, and the levels that its columns count vehicles above.
TABLES = {"2.1": (80, (70, 75, 80)), "2.2": (100, (70, 80, 90, 100))}
# By penetration: the shares above those levels, the mean state of charge, and the gap.
PUBLISHED: dict[str, dict[int, tuple[float, ...]]] = {
    "2.1": {
        20: (99.92, 99.75, 99.44, 79.98, 0.22),
        50: (99.91, 99.74, 98.40, 79.97, 0.14),
        100: (93.68, 81.91, 52.45, 77.44, 0.10),
    },
    "2.2": {
        20: (99.90, 99.42, 97.50, 93.86, 99.39, 0.14),
        50: (99.87, 99.01, 94.06, 74.99, 98.20, 0.08),
        100: (74.98, 58.74, 26.05, 4.44, 79.28, 0.07),
    },
}
# In points, for a share and for the mean. Sampling error over 100 runs is below 0.1. At 20% the
# cap hardly binds; above that, the result depends on a load day that we lack.
TOLERANCES = {20: (0.5, 0.5), 50: (3.0, 1.5), 100: (3.0, 1.5)}


def tables_2_1_and_2_2(quick: bool) -> Iterator[Claim | Exhibit]:
    runs, tables = 1 if quick else 100, {}
    for number, (target, levels) in TABLES.items():
        rows = {pct: _mean_outcome(pct, target, levels, runs) for pct in PUBLISHED[number]}
        tables[number] = table = pd.DataFrame(rows).T
        for pct, row in rows.items():
            # The same few fleets on a higher load show how much a figure owes to the load day.
            few = (pct, target, levels, min(runs, 5))
            usual = row if runs == 1 else _mean_outcome(*few)
            shift = _mean_outcome(*few, scale=1.05) - usual
            yield from _row_claims(number, pct, row, shift)
        yield Table(
            number,
            f"Charging to {target}%: the share of vehicles that leave with at least each state of "
            f"charge, their mean, and the optimality gap. Runs: {runs}.",
            table.round(3).reset_index(names="penetration_pct"),
        )
    yield from _text_claims(tables["2.1"], tables["2.2"])


def _mean_outcome(
    pct: int, target: int, levels: tuple[int, ...], runs: int, scale: float = 1.0
) -> pd.Series:
    rng, rows = np.random.default_rng([21, pct]), []
    for _ in range(runs):
        problem, soc = homes(rng, pct, target / 100)
        run = track_homes(replace(problem, base_kw=scale * problem.base_kw), 1.0)
        final_pct = 100 * (soc + run.delivered_kwh / problem.fleet.battery_kwh)
        shares = [100 * np.mean(final_pct >= level - 1e-6) for level in levels]
        rows.append([*shares, final_pct.mean(), run.log.details["optimality_gap_pct"]])
    columns = [*(f"pr{level}" for level in levels), "mean_soc_pct", "gap_pct"]
    return pd.Series(np.mean(rows, axis=0), columns)


def _row_claims(number: str, pct: int, row: pd.Series, shift: pd.Series) -> Iterator[Claim]:
    where, levels, published = f"Table {number}", TABLES[number][1], PUBLISHED[number][pct]
    names = [*(f"vehicles leaving with {level}% or more" for level in levels), "mean final charge"]
    for column, name in enumerate(names):
        yield near(
            f"{pct}% EVs: {name}",
            published[column],
            row.iloc[column],
            within=TOLERANCES[pct][column == len(levels)],
            unit="%",
            where=where,
            if_missed=_reason(row.iloc[column] - published[column], shift.iloc[column]),
        )
    yield gap_claim(f"{pct}% EVs: optimality gap", published[-1], row["gap_pct"], where)


def _reason(miss: float, shift: float) -> str:
    """The load day takes the blame only where a higher load moves the figure."""
    moved = f"A load 5% higher moves ours by {shift:+.1f} points."
    if abs(shift) < abs(miss) / 10:
        return f"The cause is not known, and the scale of the load is not it. {moved}"
    return (
        "The room under the cap comes from our load day, which leaves none as most vehicles "
        f"arrive, and (2.1) serves the nearly full last. {moved}"
    )


def _text_claims(to_80: pd.DataFrame, to_100: pd.DataFrame) -> Iterator[Claim]:
    where = "Section 2.4.3"
    for target, table in ((80, to_80), (100, to_100)):
        for pct in (20, 50):
            claim = f"{pct}% EVs: vehicles that reach a target of {target}%"
            reached = table.loc[pct, f"pr{target}"]
            yield bounded(
                claim,
                "almost all",
                reached,
                at_least=90,
                unit="%",
                where=where,
                if_missed="The thesis's own Table 2.2 has 74.99% at 50% EVs.",
            )
    yield bounded(
        "100% EVs: vehicles that reach 70% when the target is 80%",
        "more than 90%",
        to_80.loc[100, "pr70"],
        at_least=90,
        unit="%",
        where=where,
    )
    for pct in to_80.index:
        yield falling(
            f"{pct}% EVs: the gap is smaller with the higher target",
            {"to 80%": to_80.loc[pct, "gap_pct"], "to 100%": to_100.loc[pct, "gap_pct"]},
            unit="%",
            where=where,
        )


def figure_2_5() -> Iterator[Claim | Exhibit]:
    problem, _ = homes(np.random.default_rng(25), 20)
    uncontrolled_kw = solve("uncontrolled", problem).ev_kw
    yield rising(
        "Uncoordinated charging raises the peak",
        {
            "base load": problem.base_kw.max(),
            "uncontrolled": (problem.base_kw + uncontrolled_kw).max(),
        },
        unit="kW",
        where="Figure 2.5(a)",
    )
    tables = []
    for pct in (60, 80, 100):
        log = track_homes(problem, pct / 100).log
        table, name = log.tables["tracking"], f"Cap at {pct}% of the peak"
        yield never_above(name, table, "Figure 2.5(b)")
        yield bounded(
            f"{name}: share of the available energy that is drawn, as far as vehicles want it",
            "closely follows",
            100 * table["ev_kw"].sum() / table[["cap_kw", "wanted_kw"]].min(axis=1).sum(),
            at_least=99,
            unit="%",
            where="Figure 2.5(b)",
        )
        yield bounded(
            f"{name}: mean gap between the algorithm's convenience and the optimum",
            "nearly overlap",
            log.details["optimality_gap_pct"],
            at_most=1,
            unit="%",
            where="Figure 2.5(c)",
        )
        shared = {"hour": setting.hours(problem.timeline), "base_kw": problem.base_kw}
        first = pd.DataFrame({"cap_pct": pct, **shared, "uncontrolled_kw": uncontrolled_kw})
        tables.append(first.join(table.drop(columns="time")))
    yield Figure(
        "2.5",
        "Valley filling by tracking, at 20% EVs, with the total load capped at 60, 80 and 100% of "
        "the base load's peak.",
        pd.concat(tables),
        _draw_valley_tracking,
        panels=(3, 1),
    )


def _draw_valley_tracking(data: pd.DataFrame, total: Axes, ev: Axes, convenience: Axes) -> None:
    for colour, (pct, rows) in zip(SERIES[::2], data.groupby("cap_pct"), strict=True):
        hour = rows["hour"]
        line: dict[str, Any] = {"color": colour, "lw": 2, "label": f"cap at {pct}%"}
        total.plot(hour, (rows["base_kw"] + rows["ev_kw"]) / 1e3, **line)
        ev.plot(hour, rows["ev_kw"] / 1e3, **line)
        ev.plot(hour, rows["cap_kw"] / 1e3, **REFERENCE)
        convenience.plot(hour, rows["convenience"], **line)
        convenience.plot(hour, rows["best_convenience"], **REFERENCE)
    uncontrolled_mw = (rows["base_kw"] + rows["uncontrolled_kw"]) / 1e3
    total.plot(hour, uncontrolled_mw, ":", color=colour_of("uncontrolled"), label="uncontrolled")
    total.plot(hour, rows["base_kw"] / 1e3, label="base load", **BASE_LOAD)
    total.set(title="(a) Total load", ylabel="Power (MW)")
    ev.set(title="(b) EV load, and the power available (dashed)", ylabel="Power (MW)")
    convenience.set(title="(c) Convenience, and its optimum (dashed)", ylabel="J of (2.2)")
    total.legend()
    for axes in (total, ev, convenience):
        clock_axis(axes)
