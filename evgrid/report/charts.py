"""The charts and the map of a run or a flow. The page and `evgrid.plot` both draw these."""

from typing import Any

import numpy as np

from evgrid.report.blocks import Bars, Chart, FeederMap, Heatmap, Series
from evgrid.report.colours import NO_EVS
from evgrid.report.flows import Flows, Quantity

WORST_ROWS = 10


def load_chart(flows: Flows) -> Chart:
    """Base load plus charging."""
    series = [
        Series(name, part["base_kw"] + part["ev_kw"], mark="area" if name == NO_EVS else "line")
        for name, part in flows.load.items()
    ]
    title = "Total load: base load plus charging"
    return Chart(title, flows.time, series, "Load (kW)", decimals=1, from_zero=True, wide=True)


def charging_chart(flows: Flows) -> Chart:
    """The load of the vehicles alone."""
    series = [Series(name, flows.load[name]["ev_kw"]) for name in flows.algorithms]
    return Chart("Charging alone", flows.time, series, "Load (kW)", decimals=1, from_zero=True)


def losses_chart(flows: Flows) -> Chart:
    """The losses of the feeder."""
    series = [Series(name, part["loss_kw"]) for name, part in flows.load.items()]
    return Chart("Losses", flows.time, series, "Losses (kW)", decimals=2, from_zero=True)


def voltage_chart(flows: Flows) -> Chart:
    """The lowest and the highest voltage in each slot."""
    voltage, limits = flows.voltage, flows.summary["limits"]
    series = [Series(n, low=voltage.lowest(n), high=voltage.highest(n)) for n in flows.names]
    lines = {f"limit {limits[key]:g} pu": limits[key] for key in ("v_min_pu", "v_max_pu")}
    title = "Lowest and highest voltage on the feeder"
    return Chart(title, flows.time, series, voltage.scale.title, limits=lines, decimals=4)


def loading_chart(flows: Flows) -> Chart:
    """The highest loading in each slot."""
    series = [Series(name, flows.loading.highest(name)) for name in flows.names]
    return Chart(
        "Highest loading on the feeder",
        flows.time,
        series,
        "Loading (% of rating)",
        limits=_loading_limit(flows),
        decimals=1,
        from_zero=True,
    )


def figure_bars(flows: Flows, key: str) -> Bars:
    """One figure of the summary, such as "peak_kw", for each algorithm."""
    title, label, decimals = {
        "peak_kw": ("Peak load", "Load (kW)", 0),
        "max_loading_pct": ("Highest loading", "Loading (% of rating)", 1),
        "loss_kwh": ("Losses", "Losses (kWh)", 0),
    }.get(key, (key, key, None))
    series = [Series("", [flows.figures[name].get(key) for name in flows.names])]
    limits = _loading_limit(flows) if key == "max_loading_pct" else {}
    return Bars(title, flows.names, series, label, limits=limits, decimals=decimals)


def worst_heatmap(flows: Flows, quantity: Quantity, name: str) -> Heatmap:
    """The buses or elements nearest their limits under `name`, each on its worst phase."""
    values, scale = quantity.values[name], quantity.scale
    order = np.argsort(-scale.badness(scale.worst_of(values)), kind="stable")
    ranked = quantity.labels.iloc[order[quantity.known[order]], 0]
    columns = ranked.drop_duplicates().index[:WORST_ROWS]
    title = "Voltages nearest a limit" if quantity.on == "buses" else "Most loaded elements"
    names = [quantity.place(column).replace(" phase ", " ") for column in columns]
    return Heatmap(title, flows.time, names, values[:, columns], scale)


def feeder_map(flows: Flows) -> FeederMap:
    """Loading and voltage on the feeder. It opens on the flow with the most violations."""
    layers = [item.layer for item in (flows.loading, flows.voltage) if item.known.any()]
    caption = (
        "The triangle is the source, and squares are transformers and regulators. Thin grey lines "
        "are unrated. Whatever is beyond a limit is drawn larger."
    )
    chosen = worst_name(flows)
    return FeederMap(
        flows.tables, layers, time=flows.time, chosen=chosen, profile=True, caption=caption
    )


def worst_name(flows: Flows) -> str:
    """The algorithm with the most violations, and among equals the highest peak."""

    def harm(name: str) -> tuple[Any, ...]:
        figures = flows.figures[name]
        return figures["voltage_violations"] + figures["thermal_violations"], figures.get("peak_kw")

    return max(flows.algorithms or flows.names, key=harm)


def convergence_charts(flows: Flows) -> list[Chart]:
    """A chart for each quantity that an iterative algorithm traced."""
    if "convergence" not in flows.tables:
        return []
    charts = []
    for quantity, rows in flows.tables["convergence"].groupby("quantity", sort=False):
        series = [
            Series(
                name,
                part["value"],
                x=part["step"],
                mark="line" if len(part) > 30 else "line+points",
            )
            for name, part in rows.groupby("algorithm", observed=True)
        ]
        positive = rows["value"][rows["value"] > 0]
        log_y = bool(rows["value"].min() >= 0 and positive.max() > 100 * positive.min())
        title = quantity[:1].upper() + quantity[1:]
        charts.append(Chart(title, None, series, "", x_label="Step", log_y=log_y))
    return charts


def _loading_limit(flows: Flows) -> dict[str, float]:
    limit = flows.summary["limits"]["loading_pct"]
    return {f"limit {limit:g}%": limit}
