"""The Python calls that mirror the commands."""

from collections.abc import Mapping
from typing import Any

from evgrid.report.result import Result
from evgrid.study.case_file import CaseSource, load_case


def run(case: CaseSource, overrides: Mapping[str, Any] | None = None) -> Result:
    """Run one study.

    Args:
        case: a built-in name, a case file, a dictionary of a case's keys, or a feeder.
        overrides: dotted keys to change, such as {"fleet.penetration": 0.5}.
    """
    from evgrid.study.run import run_record

    return Result(run_record(load_case(case, overrides)))
