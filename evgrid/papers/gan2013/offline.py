"""Figures 1 and 4 to 7: Algorithms A1 and A2, and DAP."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evgrid.arrays import Floats
from evgrid.charging.problem import Problem
from evgrid.papers.claims import Claim, bounded, near, rising
from evgrid.papers.exhibits import Exhibit, Figure
from evgrid.papers.gan2013.setting import (
    HOUSEHOLDS,
    REACHED_PCT,
    clock_hours,
    distance_pct,
    finish_panel,
    iterates_kw,
    iterations_to_reach,
    night,
    optimum_kw,
    per_household,
)
from evgrid.papers.style import REFERENCE, SERIES
from evgrid.report.colours import colour_of

DAP = {"price_factor": 0.15, "penalty": 0.15}
# Figure 7's pattern: updates at iterations 1, 3, 5, …, on information one iteration old.
A2 = {"timing": "periodic", "max_delay": 2}
ENERGIES: dict[str, Any] = {"energy_kwh": (0, 20)}
WINDOWS: dict[str, Any] = {"arrival": (20, 23), "deadline": (30, 33)}
SLOW_KW = 1.0


def valleys() -> Iterator[Claim | Exhibit]:
    fast, slow = night(), night(max_kw=SLOW_KW)
    fast_kw, slow_kw = (iterates_kw("price-sync", problem)[-1] for problem in (fast, slow))
    even_kw = np.full(len(fast_kw), fast_kw.mean())
    data = per_household(fast, fast=fast_kw, slow=slow_kw, even=even_kw)
    caption = "An optimal load fills the valley if the chargers are fast enough."
    yield Figure("1", caption, data, _valleys, panels=(2, 1))
    filled_kw = _filled_kw(fast.base_kw, fast.fleet.energy_kwh.sum() / fast.timeline.slot_hours)
    yield _reaches("At 3.3 kW, A1's distance from [A − D]⁺", distance_pct(fast_kw, filled_kw), "1")
    at_four = np.searchsorted(clock_hours(slow), 28)
    yield bounded(
        f"At {SLOW_KW:g} kW, the EV load at 04:00 falls short of filling the valley by",
        "not completely filled",
        100 * (1 - slow_kw[at_four] / filled_kw[at_four]),
        at_least=REACHED_PCT,
        unit="%",
        where="Figure 1",
        note="We chose the rate to be too low, as the paper did.",
    )


def _filled_kw(base_kw: Floats, amount_kw: float) -> Floats:
    """Definition 1's valley filling: the level is the lowest that any k deepest slots reach."""
    level_kw = np.min((amount_kw + np.cumsum(np.sort(base_kw))) / np.arange(1, len(base_kw) + 1))
    return np.maximum(level_kw - base_kw, 0)


def like_vehicles() -> Iterator[Claim | Exhibit]:
    problem, where = night(), "Figure 4"
    optimal_kw = optimum_kw(problem)
    a1, dap = iterates_kw("price-sync", problem), iterates_kw("dap", problem, **DAP)
    shown = {f"dap_{step}": dap[step - 1] for step in (1, 2, 4, 8, 16) if step < len(dap)}
    data = per_household(problem, a1_1=a1[0], dap=dap[-1], **shown)
    caption = "Vehicles that are all alike: A1's first iteration, and DAP's on its way."
    yield Figure("4", caption, data, _iterations)
    ends = {"A1": a1, "A2": iterates_kw("price-async", problem, **A2), "DAP": dap}
    for name, iterates in ends.items():
        distance = distance_pct(iterates[-1], optimal_kw)
        yield _reaches(f"{name}'s distance from the flat optimum", distance, "4")
    steps = {name: iterations_to_reach(ends[name], optimal_kw) for name in ("A1", "DAP")}
    yield near("Iterations of A1", 1, steps["A1"], within=0, where=where)
    yield bounded("Iterations of DAP", "several", steps["DAP"], at_least=2, where=where)


def unlike_vehicles(draws: int) -> Iterator[Claim | Exhibit]:
    means = {}
    for number, ranges, caption in (
        ("5", ENERGIES, "Vehicles that need from 0 to 20 kWh."),
        ("6", WINDOWS, "Vehicles that come from 20:00 to 23:00 and leave from 06:00 to 09:00."),
    ):
        runs = [_compare(night(draw, **ranges)) for draw in range(draws)]
        yield Figure(number, caption, runs[0][0], _comparison)
        means[number] = mean = pd.DataFrame(figures for _, figures in runs).mean(skipna=False)
        yield _reaches("A1's distance from the optimum", mean["a1"], number)
        yield _reaches("A2's distance from the optimum", mean["a2"], number)
        yield bounded(
            "Iterations of A1",
            "a few",
            mean["steps"],
            at_most=10,
            where=f"Figure {number}",
            if_missed="The first iterations close most of the gap. The last percent is slow, since "
            "few vehicles can still move but the step is divided among all.",
        )
    remarks: dict[str, Any] = {"unit": "%", "where": "Figure 5"}
    claim = "DAP's distance from the optimum"
    yield bounded(claim, "no longer flat", means["5"]["dap"], at_least=REACHED_PCT, **remarks)
    remarks["where"] = "Figure 6"
    yield bounded(claim, "far from optimal", means["6"]["dap"], at_least=10, **remarks)
    yield rising(
        "DAP is further from the optimum when windows differ than when energies do",
        {"energies": means["5"]["dap"], "windows": means["6"]["dap"]},
        **remarks,
    )
    yield bounded(
        "The optimal load just before 09:00 lies below that at 03:00 by",
        "significantly lower",
        means["6"]["morning"],
        at_least=5,
        **remarks,
    )
    yield _penetration(draws)


def _compare(problem: Problem) -> tuple[pd.DataFrame, dict[str, float]]:
    optimal_kw, a1 = optimum_kw(problem), iterates_kw("price-sync", problem)
    ends = {
        "a1": a1[-1],
        "a2": iterates_kw("price-async", problem, **A2)[-1],
        "dap": iterates_kw("dap", problem, **DAP)[-1],
    }
    total_kw, at_three = problem.base_kw + optimal_kw, np.searchsorted(clock_hours(problem), 27)
    figures = {name: distance_pct(ev_kw, optimal_kw) for name, ev_kw in ends.items()}
    figures["steps"] = iterations_to_reach(a1, optimal_kw)
    figures["morning"] = 100 * (1 - total_kw[-1] / total_kw[at_three])
    return per_household(problem, optimal=optimal_kw, **ends), figures


def _penetration(draws: int) -> Claim:
    gaps = {}
    for count in (20, 40, 60):
        problems = (night(draw, count=count, **WINDOWS) for draw in range(draws))
        errors_kw = [iterates_kw("dap", one, **DAP)[-1] - optimum_kw(one) for one in problems]
        gaps[f"{count} EVs"] = float(np.sqrt(np.mean(np.square(errors_kw)))) / HOUSEHOLDS
    claim = "DAP's RMS error per household grows with penetration"
    return rising(claim, gaps, unit="kW", where="Figure 6")


def asynchrony(draws: int) -> Iterator[Claim | Exhibit]:
    steps: dict[str, list[float]] = {"A1": [], "A2": []}
    errors = {}
    for draw in range(draws):
        problem = night(draw, **WINDOWS)
        optimal_kw = optimum_kw(problem)
        for label, name, options in (("A1", "price-sync", {}), ("A2", "price-async", A2)):
            iterates = iterates_kw(name, problem, **options)
            steps[label].append(iterations_to_reach(iterates, optimal_kw))
            if draw == 0:
                error_kw = np.linalg.norm(iterates - optimal_kw, axis=1) / len(problem.fleet)
                errors[f"{label.lower()}_kw"] = pd.Series(error_kw, np.arange(len(error_kw)) + 1)
    data = pd.DataFrame(errors).rename_axis("iteration").reset_index()
    yield Figure("7", "Convergence of A1 and A2 on the fleet of Figure 6.", data, _convergence)
    yield rising(
        "A2 reaches the optimum, in more iterations than A1",
        {label: float(np.mean(counts)) for label, counts in steps.items()},
        where="Figure 7",
        note="A2 updates every other iteration, and with d = 2 its step is a seventh of A1's.",
    )


def _reaches(claim: str, distance: float, figure: str) -> Claim:
    return bounded(claim, "none", distance, at_most=REACHED_PCT, unit="%", where=f"Figure {figure}")


def _valleys(data: pd.DataFrame, *panels: Axes) -> None:
    for axes, column, rate_kw in zip(panels, ("fast_kw", "slow_kw"), (3.3, SLOW_KW), strict=True):
        axes.plot(data.hour, data[column], color=colour_of("price-sync"), label="Optimal (A1)")
        axes.plot(data.hour, data.even_kw, "-.", color=SERIES[3], label="Not optimal: an even rate")
        axes.set_title(f"Chargers of {rate_kw:g} kW")
        finish_panel(data, axes)


def _iterations(data: pd.DataFrame, axes: Axes) -> None:
    early = data.filter(regex=r"dap_\d")
    steps = ", ".join(name.split("_")[1] for name in early)
    lines = axes.plot(data.hour, early, "-.", color=colour_of("dap"), linewidth=0.8, alpha=0.7)
    lines[0].set_label(f"DAP, iterations {steps}")
    axes.plot(data.hour, data.dap_kw, color=colour_of("dap"), linewidth=3.5, label="DAP, converged")
    axes.plot(data.hour, data.a1_1_kw, color=colour_of("price-sync"), label="A1, iteration 1")
    finish_panel(data, axes)


def _comparison(data: pd.DataFrame, axes: Axes) -> None:
    axes.plot(data.hour, data.dap_kw, color=colour_of("dap"), label="DAP")
    axes.plot(data.hour, data.a1_kw, color=colour_of("price-sync"), linewidth=2.5, label="A1")
    axes.plot(data.hour, data.optimal_kw, label="Optimum", **REFERENCE)
    finish_panel(data, axes)


def _convergence(data: pd.DataFrame, axes: Axes) -> None:
    axes.loglog(data.iteration, data.a1_kw, color=colour_of("price-sync"), label="A1")
    axes.loglog(data.iteration, data.a2_kw, color=colour_of("price-async"), label="A2")
    axes.set(xlabel="Iteration", ylabel="‖R − R*‖ / N (kW)")
    axes.legend()
