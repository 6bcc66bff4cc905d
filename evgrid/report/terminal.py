"""What a command prints."""

from pathlib import Path

from evgrid.report.strict_json import to_json
from evgrid.study.record import Record


def show(record: Record, folder: Path | None) -> None:
    """Print the summary, and where the result was saved."""
    print(to_json(record.summary))
    if folder is not None:
        print(f"Saved in {folder}")
