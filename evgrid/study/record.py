"""The data that a command produces, before it is shown or saved."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from evgrid.arrays import Floats
from evgrid.powerflow.result import Setpoints


@dataclass(eq=False, repr=False)
class Record:
    """A summary of JSON values, and long-form tables. Reports are drawn from these alone.

    `kind` is the command. `case` is the case with every default resolved, as TOML values,
    and `files` holds the text of any file that it names and that exists nowhere else.
    """

    kind: str
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    case: dict[str, Any] | None = None
    files: dict[str, str] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class Outcome:
    """What one algorithm or station policy puts on the feeder.

    `ev_kw` is slots × terminals. `summary` goes under `algorithms.NAME`, and each of `tables`
    gains an `algorithm` column. `service_ev_kw` is slots × service transformers, if there are any.
    `out_of_reach_kwh` is the part of the request that the stays are too short for. `setpoints`
    is the OPF's dispatch, for the power flow.
    """

    ev_kw: Floats
    energy_requested_kwh: float
    energy_delivered_kwh: float
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    service_ev_kw: Floats | None = None
    out_of_reach_kwh: float = 0.0
    setpoints: Setpoints | None = None
