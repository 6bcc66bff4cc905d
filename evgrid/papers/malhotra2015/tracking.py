"""Section 2.4.1 and Table 2.3: tracking a given profile, and what bin splitting gains."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.charging.problem import Problem
from evgrid.charging.schedule import Schedule, solve
from evgrid.papers.claims import Claim, bounded, falling, rising
from evgrid.papers.exhibits import Exhibit, Figure, Table
from evgrid.papers.malhotra2015 import setting
from evgrid.papers.malhotra2015.setting import gap_claim, never_above, track
from evgrid.papers.style import REFERENCE, clock_axis
from evgrid.report.colours import colour_of

# The mean and the largest gap in percent, by panel and by number of splits.
FIGURE_GAPS = {"a": (0.04, 0.09), "b": (0.10, 0.86)}
TABLE_GAPS = {
    1: (8.37, 24.67),
    2: (8.37, 24.67),
    3: (8.28, 24.58),
    4: (3.02, 12.38),
    5: (0.32, 2.26),
    6: (0.10, 0.59),
}


def figure_2_4(quick: bool) -> Iterator[Claim | Exhibit]:
    rng, count = np.random.default_rng(24), 1 if quick else 50
    draws: dict[str, Callable[..., Problem]] = {"a": setting.workplace, "b": setting.whole_day}
    runs = {panel: track(draw(rng)) for panel, draw in draws.items()}
    tables = {}
    for panel, run in runs.items():
        where, table = f"Figure 2.4({panel})", run.log.tables["tracking"]
        tables[panel] = table.assign(panel=panel, hour=setting.hours(run.problem.timeline))
        yield never_above("Tracking", table, where)
        mean, worst = FIGURE_GAPS[panel]
        gaps = np.array([_gap(run), *(_gap(track(draws[panel](rng))) for _ in range(count - 1))])
        note = f"Runs: {count}; the thesis gives no count. The figure shows the first."
        yield gap_claim("Total optimality gap, mean of the runs", mean, gaps.mean(), where, note)
        yield gap_claim("Total optimality gap, largest of the runs", worst, gaps.max(), where)
        yield bounded(
            "The highest convenience of any vehicle never exceeds 30/1.4",
            setting.CONVENIENCE_MAX,
            _highest_convenience(run),
            at_most=setting.CONVENIENCE_MAX,
            where=where,
            if_missed="A 1.4 kW charger needs 7.1 hours, and the shortest stays last 4. Such a "
            "vehicle leaves more than 30% short, and counts in the top bin.",
        )
    yield from _closeness(tables["a"], tables["b"])
    data = pd.concat(tables.values()).rename(columns={"cap_kw": "target_kw"})
    yield Figure(
        "2.4",
        "Tracking two target profiles: (a) 4,000 vehicles at work, (b) 20,000 vehicles "
        "plugged in all day.",
        data[["panel", "hour", "target_kw", "ev_kw"]],
        _draw_tracking,
        panels=(2, 1),
    )


def _gap(run: Schedule) -> float:
    return run.log.details["optimality_gap_pct"]


def _closeness(work: pd.DataFrame, day: pd.DataFrame) -> Iterator[Claim]:
    spans = (work[work["hour"].between(*span)] for span in ((9, 15), (9, 16), (16, 17)))
    until_15, before, after = (100 * t["ev_kw"].sum() / t["cap_kw"].sum() for t in spans)
    yield bounded(
        "Share of the target's energy that is drawn until 16:00",
        "closely tracked",
        before,
        at_least=99,
        if_missed="Vehicles start to leave at 15:00, and our target then asks for more than the "
        f"rest can take. Until 15:00 the share is {until_15:.1f}%.",
        unit="%",
        where="Figure 2.4(a)",
    )
    yield falling(
        "The load dips below the target after 16:00, as vehicles leave (share drawn)",
        {"until 16:00": before, "16:00 to 17:00": after},
        unit="%",
        where="Figure 2.4(a)",
    )
    yield bounded(
        "Share of the target that is drawn in the worst slot",
        "same as the target",
        100 * (day["ev_kw"] / day["cap_kw"]).min(),
        at_least=99,
        if_missed="Each sub-aggregator rounds its share down to whole vehicles.",
        unit="%",
        where="Figure 2.4(b)",
    )


def _highest_convenience(run: Schedule) -> float:
    """(2.1), worked out from the schedule."""
    fleet, stays, timeline = run.problem.fleet, run.problem.stays, run.problem.timeline
    stay = stays.cell_stay()
    drawn_kwh = (np.cumsum(run.cells_kw) - run.cells_kw) * timeline.slot_hours
    missing_kwh = fleet.energy_kwh[stay] - (drawn_kwh - drawn_kwh[stays.offset[stay]])
    left = np.maximum(timeline.position(fleet.departure)[stay] - stays.cell_slot(), 1)
    return float(np.max(100 * missing_kwh / (fleet.battery_kwh * fleet.max_kw)[stay] / left))


def _draw_tracking(data: pd.DataFrame, *panels: Axes) -> None:
    for axes, (panel, rows) in zip(panels, data.groupby("panel"), strict=True):
        colour = colour_of("consensus-tracking")
        axes.plot(rows["hour"], rows["ev_kw"] / 1e3, color=colour, lw=2.5, label="EV load")
        axes.plot(rows["hour"], rows["target_kw"] / 1e3, label="target", **REFERENCE)
        axes.set(title=f"({panel})", ylabel="Power (MW)", ylim=(0, None))
        clock_axis(axes)
    panels[0].legend()


def table_2_3(quick: bool) -> Iterator[Claim | Exhibit]:
    rng, count = np.random.default_rng(23), 1 if quick else 25
    gaps = pd.DataFrame(_gaps_by_bins(setting.whole_day(rng)) for _ in range(count))
    means, rows = gaps.mean(), []
    for splits, (mean, worst) in TABLE_GAPS.items():
        name, own = f"{3 * splits} bins, as fine as {3**splits}", gaps[str(splits)]
        rows.append((splits, 3 * splits, 3**splits, own.mean(), own.max()))
        yield gap_claim(f"{name}: mean gap", mean, own.mean(), "Table 2.3")
        yield gap_claim(f"{name}: largest gap", worst, own.max(), "Table 2.3")
    yield falling(
        "The mean gap falls with each split",
        {f"{3 * splits} bins": means[str(splits)] for splits in TABLE_GAPS},
        slack=0.01,
        unit="%",
        where="Table 2.3",
        note="The slack is the table's last digit: its own first two rows are equal.",
        if_missed="Once the bins are fine, the gap comes from rounding down to whole vehicles.",
    )
    rival = means[["2 bins", "6 bins"]].idxmin()
    yield rising(
        "For 18 bins in all, three at a time give a smaller mean gap than two or six",
        {"3 bins": means["6"], rival: means[rival]},
        unit="%",
        where="Appendix B",
        note="Three give the finest division, 729 against 512 and 216. The gaps differ little, "
        "since most of each comes from rounding down to whole vehicles.",
    )
    yield Table(
        "2.3",
        "The total optimality gap by number of bin splits. The thesis names no setting or run "
        f"count; we use that of Figure 2.4(b), with a new target for each run (runs: {count}). "
        f"With evgrid's defaults, which hand out the leftover, the mean is {means['ours']:.3f}%.",
        pd.DataFrame(
            rows, columns=["splits", "bins", "effective_bins", "mean_gap_pct", "max_gap_pct"]
        ),
    )


def _gaps_by_bins(problem: Problem) -> dict[str, float]:
    gaps = {str(splits): _gap(track(problem, splits=splits)) for splits in TABLE_GAPS}
    gaps |= {f"{bins} bins": _gap(track(problem, bins=bins, splits=18 // bins)) for bins in (2, 6)}
    return gaps | {"ours": _gap(solve("consensus-tracking", problem))}
