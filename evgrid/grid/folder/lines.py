"""The phase impedance matrices of a folder's lines."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import isnan, nan
from types import SimpleNamespace

import numpy as np

from evgrid.arrays import Complexes, Floats
from evgrid.errors import InputError, suggest
from evgrid.grid.folder.tables import FeederTables


@dataclass(frozen=True, eq=False)
class LineData:
    """A whole line: its phases, series impedance and total shunt susceptance, and ratings."""

    phases: str
    impedance_ohm: Complexes
    susceptance_s: Floats
    ratings_a: Floats


def line_types(tables: FeederTables) -> dict[str, dict[str, SimpleNamespace]]:
    """The rows of line_types.csv, by type in lower case and by entry ("AB", never "BA")."""
    types: dict[str, dict[str, SimpleNamespace]] = {}
    for row in tables.rows["line_types"]:
        entry = "".join(sorted(row.entry)) if row.entry.isupper() else row.entry
        if types.setdefault(row.type.casefold(), {}).setdefault(entry, row) is not row:
            raise InputError(
                f"{tables.folder}: {row.where}: type '{row.type}' has {entry} twice. Keep one."
            )
    return types


def line_data(row: SimpleNamespace, types: dict[str, dict[str, SimpleNamespace]]) -> LineData:
    """The three-phase data of one row of lines.csv. An error's message is about that row."""
    direct = [not isnan(value) for value in (row.r_ohm, row.x_ohm, row.b_us)]
    if bool(row.type) == any(direct) or not (row.type or all(direct[:2])):
        raise InputError("give either a type and a length, or r_ohm and x_ohm.")
    if row.type:
        if row.type.casefold() not in types:
            raise InputError(
                f"type '{row.type}' is not in line_types.csv. {suggest(row.type, types)}"
            )
        if isnan(row.length_km):
            raise InputError("the length is missing. Give length_km, length_m or length_ft.")
        phases, matrices, ratings_a = _per_km(types[row.type.casefold()], row)
        r_ohm, x_ohm, b_us = matrices * row.length_km
    else:
        phases = "".join(sorted(row.phases or "ABC"))
        values = np.nan_to_num([row.r_ohm, row.x_ohm, row.b_us])
        r_ohm, x_ohm, b_us = values[:, None, None] * np.eye(len(phases))
        ratings_a = np.full(len(phases), nan)
    impedance_ohm = r_ohm + 1j * x_ohm
    if np.linalg.matrix_rank(impedance_ohm) < len(phases):
        raise InputError("the line has no impedance. Give it one, or move it to switches.csv.")
    if not isnan(row.rating_a):
        ratings_a = np.full(len(phases), row.rating_a)
    return LineData(phases, impedance_ohm, b_us * 1e-6, ratings_a)


def _per_km(
    entries: dict[str, SimpleNamespace], row: SimpleNamespace
) -> tuple[str, Floats, Floats]:
    values = {
        entry: np.array([item.r_ohm_per_km, item.x_ohm_per_km, item.b_us_per_km])
        for entry, item in entries.items()
    }
    ratings = {entry: item.rating_a for entry, item in entries.items()}
    if "positive" in values:
        if any(entry.isupper() for entry in values):
            raise InputError(f"type '{row.type}' has sequence and phase entries. Keep one kind.")
        positive = values["positive"]
        mutual = (values.get("zero", positive) - positive) / 3
        pairs = ["".join(pair) for pair in combinations_with_replacement("ABC", 2)]
        values = {pair: mutual + positive * (pair[0] == pair[1]) for pair in pairs}
        ratings = dict.fromkeys(pairs, ratings["positive"])
    present = "".join(phase for phase in "ABC" if phase * 2 in values)
    phases = "".join(sorted(row.phases)) or present
    if not phases or set(phases) - set(present):
        lacking = min(set(phases or "A") - set(present))
        raise InputError(f"type '{row.type}' has no phase {lacking}. Add its entry {lacking * 2}.")
    if any(values[phase * 2][0] < 0 for phase in phases):
        raise InputError(f"type '{row.type}' has a negative resistance. Mend line_types.csv.")
    matrix = [[values.get(min(i, j) + max(i, j), np.zeros(3)) for j in phases] for i in phases]
    return phases, np.transpose(matrix, (2, 0, 1)), np.array([ratings[i * 2] for i in phases])
