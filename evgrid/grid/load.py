"""Finds the reader for whatever a user gives as a feeder."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from evgrid import builtin
from evgrid.errors import InputError, suggest
from evgrid.grid.folder.feeder import read_folder
from evgrid.grid.model import Feeder


def load_feeder(source: str | PathLike[str] | Feeder | Any) -> Feeder:
    """A feeder from a built-in name, a path or a pandapower net."""
    if isinstance(source, Feeder):
        return source
    if isinstance(source, str) and source in builtin.feeders():
        return replace(read_folder(builtin.feeders()[source]), location=source)
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(
            f"there is no feeder '{source}': it is neither a file nor a built-in name. "
            f"{suggest(path.name, builtin.feeders())}"
        )
    feeder = read_folder(path if path.is_dir() else path.parent)
    return replace(feeder, location=str(path.absolute()))
