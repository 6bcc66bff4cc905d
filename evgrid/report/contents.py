"""Finds what to say about a record.

`sections/KIND.py` reports on records of that kind, and `sections/with_TABLE.py` adds to the
report of a `run` that has that table. Either has

- `parts(record) -> list[Part]`, the sections of the page, and may have
- `brief(record) -> list[Block]`, the little that the terminal and a notebook show.

A kind's file may also have `title(record) -> str`. The notes, inputs and versions that every
summary has are added here.
"""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from evgrid.report import provenance
from evgrid.report.blocks import Block, Facts, Part
from evgrid.report.colours import NO_EVS, Style, styles_of
from evgrid.study.record import Record


def title_of(record: Record) -> str:
    """The heading of the report."""
    writer = _writer(record.kind)
    if writer and hasattr(writer, "title"):
        return writer.title(record)
    feeder = record.summary.get("feeder")
    return f"evgrid {record.kind}" + (f": {feeder}" if isinstance(feeder, str) else "")


def brief_of(record: Record) -> list[Block]:
    """The blocks of the terminal."""
    if _writer(record.kind) is None:
        return [Facts(record.summary)]
    writers = [writer for writer in _writers(record) if hasattr(writer, "brief")]
    return [block for writer in writers for block in writer.brief(record)]


def parts_of(record: Record) -> list[Part]:
    """The sections of the page."""
    parts = [part for writer in _writers(record) for part in writer.parts(record)]
    parts = parts or [Part("Summary", brief_of(record))]
    return [part for part in (*parts, *provenance.parts(record)) if part.blocks]


def algorithm_styles(record: Record) -> dict[str, Style]:
    """The style that each algorithm of `record` has in all its charts and tables."""
    names = [*record.summary.get("algorithms", ()), *(record.case or {}).get("algorithms", ())]
    return styles_of([NO_EVS, *names])


def _writers(record: Record) -> list[ModuleType]:
    additions = [f"with_{table}" for table in record.tables if record.kind == "run"]
    return [writer for name in (record.kind, *additions) if (writer := _writer(name))]


def _writer(name: str) -> ModuleType | None:
    module = f"evgrid.report.sections.{name}"
    return import_module(module) if name.isidentifier() and find_spec(module) else None
