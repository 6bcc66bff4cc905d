"""The energy that vehicles asked for and did not get."""

from dataclasses import replace
from typing import Any

import pandas as pd

from evgrid.report.blocks import Bars, Block, Column, Series, Table, Text
from evgrid.report.flows import Flows
from evgrid.report.words import MISSING, count, is_missing, joined, place

# Less than this, over a whole fleet, is rounding.
_NEGLIGIBLE_KWH = 1e-3


def unmet_kwh(figures: dict[str, Any]) -> float:
    """From an algorithm's summary."""
    unmet = figures["energy_requested_kwh"] - figures["energy_delivered_kwh"]
    return unmet if figures.get("vehicles_short", unmet > _NEGLIGIBLE_KWH) else 0.0


def unmet_share(figures: dict[str, Any]) -> float:
    """Of the energy requested."""
    return unmet_kwh(figures) and unmet_kwh(figures) / figures["energy_requested_kwh"]


def share_words(share: float) -> str:
    """A share that is not zero never reads as 0.0%."""
    return f"{share:.1%}" if share >= 5e-4 else "less than 0.1%"


def shortfall_words(flows: Flows, name: str) -> list[str]:
    """A sentence on the unmet demand of `name`, if it has any."""
    figures = flows.figures[name]
    if not (share := unmet_share(figures)):
        return []
    energy = f"{unmet_kwh(figures):,.1f}" if unmet_kwh(figures) >= 0.05 else "less than 0.1"
    text = f"Unmet demand: {energy} kWh ({share_words(share)} of the request)"
    stays = _short_stays(flows)
    if len(short := stays[stays["algorithm"] == name]):
        causes = short.groupby("limited_by", observed=True)["unmet_kwh"].sum().nlargest(len(short))
        text += f" in {count(len(short), 'stay')}, limited by {joined(causes.index, 3)}"
    return [text + "."]


def unmet_bars(flows: Flows, names: list[str]) -> Bars:
    """Unmet energy by algorithm."""
    series = [Series("", [unmet_kwh(flows.figures[name]) for name in names])]
    return Bars("Energy not delivered", names, series, "Energy (kWh)", decimals=1)


def unmet_blocks(flows: Flows) -> list[Block]:
    """The section on unmet demand."""
    requested = [flows.figures[name]["energy_requested_kwh"] for name in flows.algorithms]
    if not any(requested):
        return []
    if not (short := [name for name in flows.algorithms if unmet_kwh(flows.figures[name])]):
        return [Text(f"None. All of the {max(requested):,.0f} kWh requested are delivered.")]
    columns = [
        Column("algorithm", "Algorithm"),
        Column("vehicle", "Vehicle", lambda row: str(row["vehicle"])),
        Column("bus", "Place", lambda row: MISSING if is_missing(row["bus"]) else place(row)),
        Column("arrival", "Arrives"),
        Column("departure", "Leaves"),
        Column("energy_kwh", "Requested (kWh)", ",.2f"),
        Column("unmet_kwh", "Unmet (kWh)", ",.2f"),
        Column("limited_by", "Limited by"),
    ]
    stays = _short_stays(flows).sort_values("unmet_kwh", ascending=False, kind="stable")
    caption = "The largest shortfalls come first. The vehicles table has every stay."
    bars = unmet_bars(flows, short)
    if len(short) < len(flows.algorithms):
        bars = replace(bars, caption="The other algorithms deliver all that is requested.")
    return [bars, Table(stays, columns, "Stays left short", caption, most=200)]


def _short_stays(flows: Flows) -> pd.DataFrame:
    vehicles = flows.tables.get("vehicles")
    if vehicles is None:
        return pd.DataFrame(columns=["algorithm", "unmet_kwh"])
    return vehicles[vehicles["limited_by"] != ""]
