"""What every report says about where its numbers come from."""

from typing import Any

import pandas as pd
import tomli_w

from evgrid.report.blocks import Block, Facts, Listing, Notes, Part
from evgrid.report.words import count, duration, when
from evgrid.study.record import Record


def subtitle(summary: dict[str, Any]) -> list[str]:
    """A few words each on the size of the study and on its power flow."""
    words = []
    if isinstance(summary.get("evs"), int):
        homes = summary.get("households")
        among = f" in {count(homes, 'household')}" if homes else ""
        words.append(count(summary["evs"], "EV") + among)
    if period := _period(summary):
        words.append(period)
    if "balanced" in summary and "engine" in summary:
        words.append(f"{'balanced' if summary['balanced'] else 'unbalanced'} power flow")
    return words


def parts(record: Record) -> list[Part]:
    """The notes, the inputs and the versions."""
    summary = record.summary
    notes = [*summary.get("notes", ()), *algorithm_notes(summary)]
    inputs: list[Block] = [Facts(facts, "Inputs")] if (facts := _inputs(summary)) else []
    if "versions" in summary:
        inputs.append(Facts(summary["versions"], "Versions"))
    if record.case is not None:
        inputs.append(Listing("The case in full (case.toml)", tomli_w.dumps(record.case)))
    return [
        Part("Notes and assumptions", [Notes(notes)] if notes else []),
        Part("Inputs and versions", inputs),
    ]


def algorithm_notes(summary: dict[str, Any]) -> list[str]:
    """What the algorithms had to say, each under its name."""
    algorithms = summary.get("algorithms")
    if not isinstance(algorithms, dict):
        return []
    return [
        f"{name}: {note}" for name, item in algorithms.items() for note in item.get("notes", ())
    ]


def _period(summary: dict[str, Any]) -> str | None:
    if not {"start", "slots", "slot_minutes"} <= summary.keys():
        return None
    length = duration(summary["slots"] * summary["slot_minutes"])
    return f"{length} from {when(summary['start'], year=True)}"


def _inputs(summary: dict[str, Any]) -> dict[str, Any]:
    facts = {}
    if isinstance(summary.get("feeder"), str):
        facts["Feeder"] = ". ".join(filter(None, [summary["feeder"], summary.get("description")]))
    if "balanced" in summary and "engine" in summary:
        kind = "Balanced: one equivalent phase" if summary["balanced"] else "Unbalanced, by phase"
        facts["Power flow"] = f"{kind}, on the {summary['engine']} engine"
    if period := _period(summary):
        zone = pd.Timestamp(summary["start"]).tzname()
        slots = f"{count(summary['slots'], 'slot')} of {duration(summary['slot_minutes'])}"
        facts["Period"] = f"{period}{f' ({zone})' if zone else ''}, in {slots}"
    if limits := summary.get("limits"):
        facts["Limits"] = (
            f"{limits['v_min_pu']:g} to {limits['v_max_pu']:g} pu, "
            f"and {limits['loading_pct']:g}% of each rating"
        )
    for key, label in (("households", "Households"), ("evs", "EVs")):
        if isinstance(summary.get(key), int):
            facts[label] = summary[key]
    return facts | ({"Seed": str(summary["seed"])} if "seed" in summary else {})
