"""report.html."""

from html import escape

from evgrid.report.strict_json import to_json
from evgrid.study.record import Record


def render_page(record: Record) -> str:
    """The summary as a page."""
    return f"<!doctype html><title>evgrid</title><pre>{escape(to_json(record.summary))}</pre>"
