"""The files that Buscoords and LatLongCoords name."""

import re
from contextlib import suppress
from math import isfinite
from pathlib import Path

from evgrid.files.text import read_text
from evgrid.grid.opendss.tokens import split

# A spreadsheet that uses decimal commas separates its cells by semicolons or tabs.
_DECIMAL_COMMAS = re.compile(r"[^;\t,]+([;\t]\s*\"?-?\d+(,\d+)?\"?\s*){2}[;\t]*")


def read_coordinates(path: Path, latitude_first: bool) -> dict[str, tuple[float, float]]:
    """(x, y) by bus name in lower case. Like OpenDSS, this passes over titles and comments."""
    places = {}
    for line in read_text(path).split("\n"):
        cells = line.replace(",", ".") if _DECIMAL_COMMAS.fullmatch(line) else line
        with suppress(ValueError):
            bus, first, second = [word.value for word in split(cells.replace(";", ","))][:3]
            x, y = map(float, (second, first) if latitude_first else (first, second))
            if isfinite(x + y):
                places[bus.strip().lower()] = x, y
    return places
