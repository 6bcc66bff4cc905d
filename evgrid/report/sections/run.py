"""The report of one study."""

import pandas as pd

from evgrid.report import charts
from evgrid.report.blocks import Block, Column, Notes, Part, Switch, Table
from evgrid.report.comparison import comparison_table, violation_blocks
from evgrid.report.demand import unmet_blocks
from evgrid.report.flows import Flows
from evgrid.report.provenance import algorithm_notes
from evgrid.report.verdict import cautions, run_verdict
from evgrid.study.record import Record


def title(record: Record) -> str:
    return f"EV charging on {record.summary['feeder']}"


def brief(record: Record) -> list[Block]:
    flows = Flows(record)
    notes = Notes([*record.summary["notes"], *algorithm_notes(record.summary)], "Notes")
    return [run_verdict(flows), *cautions(flows), comparison_table(flows, full=False), notes]


def parts(record: Record) -> list[Part]:
    flows = Flows(record)
    solved, rated = flows.voltage.known.any(), flows.loading.known.any()
    keys = ["peak_kw", "max_loading_pct" if rated else "loss_kwh"][: 1 + bool(solved)]
    bars = [charts.figure_bars(flows, key) for key in keys]
    load = [charts.load_chart(flows), charts.charging_chart(flows), charts.losses_chart(flows)]
    limits = [charts.voltage_chart(flows), charts.loading_chart(flows)]
    return [
        Part("Verdict", [run_verdict(flows), *cautions(flows)]),
        Part("Side by side", [comparison_table(flows, full=True), *bars]),
        Part("Load and losses", load if solved else load[:2]),
        Part("Voltage and loading", limits[: bool(solved) + bool(rated)]),
        Part("Map", [charts.feeder_map(flows)] if solved else []),
        Part("Worst places", [_worst_places(flows)] if solved else []),
        Part("Violations", violation_blocks(flows)),
        Part("Unmet demand", unmet_blocks(flows)),
        Part("Convergence", _convergence(flows)),
    ]


def _worst_places(flows: Flows) -> Switch:
    quantities = [item for item in (flows.loading, flows.voltage) if item.known.any()]
    choices = {
        name: [charts.worst_heatmap(flows, quantity, name) for quantity in quantities]
        for name in flows.names
    }
    return Switch(choices, chosen=charts.worst_name(flows))


def _convergence(flows: Flows) -> list[Block]:
    rows = [
        {
            "algorithm": name,
            **{key: figures.get(key) for key in ("iterations", "messages", "converged")},
        }
        for name, figures in flows.figures.items()
        if figures.get("iterations") or figures.get("messages")
    ]
    columns = [
        Column("algorithm", "Algorithm"),
        Column("iterations", "Iterations", ",.0f"),
        Column("messages", "Messages", ",.0f"),
        Column("converged", "Converged", status=lambda row: "" if row["converged"] else "warn"),
    ]
    caption = "Messages are counted point to point: a broadcast to 100 vehicles is 100."
    table = [Table(pd.DataFrame(rows), columns, caption=caption)] if rows else []
    return [*table, *charts.convergence_charts(flows)]
