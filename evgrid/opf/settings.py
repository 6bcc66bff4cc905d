"""The `[opf]` section of a case."""

from typing import Literal

from pydantic import Field

from evgrid.settings import Section

Objective = Literal["auto", "cost", "generation"]


class OpfSettings(Section):
    """Whether each schedule is followed by one optimal power flow per slot, and its objective."""

    enabled: bool = Field(
        False, description="follow every algorithm with one optimal power flow per slot"
    )
    objective: Objective = Field(
        "auto",
        description="minimise the generators' 'cost' or total 'generation'; "
        "'auto' is cost where the feeder has cost curves",
    )
