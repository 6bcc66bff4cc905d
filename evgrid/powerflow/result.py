"""What every engine is given and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgrid.arrays import Bools, Floats, Ints

# A table and column of the feeder's pandapower net, and its values as slots × rows.
Setpoints = Mapping[tuple[str, str], Floats]


@dataclass(frozen=True, eq=False)
class FlowInput:
    """Checked, C-ordered arrays of slots × load terminals.

    `p_kw` and `q_kvar` follow each terminal's voltage dependence; `constant_kw` does not, and may
    be None. `taps` is slots × controls: the positions to hold or, if `acting`, those to start
    from. Controls carry their positions through each run of `run_slots` slots, and start again
    from that run's first row of `taps`.
    """

    p_kw: Floats
    q_kvar: Floats
    constant_kw: Floats | None
    taps: Ints
    acting: bool
    run_slots: int
    tolerance: float
    angles: bool
    threads: int
    setpoints: Setpoints | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """Power flows of many slots, slots first. A slot that did not converge holds NaN.

    `voltage_labels` (bus, phase) names the columns of `vm_pu` and `va_deg`, `loading_labels`
    (element, phase) those of `loading_pct`, and `tap_labels` those of `taps`. Loading is current
    over rating, and NaN for an unrated element. `input_kw` is what the sources supply.
    `readings` is what each control measures: for a regulator, its compensator's voltage.
    """

    engine: str
    balanced: bool
    vm_pu: Floats
    va_deg: Floats | None
    loading_pct: Floats
    loss_kw: Floats
    input_kw: Floats
    input_kvar: Floats
    converged: Bools
    taps: Ints
    readings: Floats
    voltage_labels: pd.DataFrame
    loading_labels: pd.DataFrame
    tap_labels: tuple[str, ...]

    def __repr__(self) -> str:
        failed = int(np.count_nonzero(~self.converged))
        kind = "balanced" if self.balanced else "unbalanced"
        return f"<Flow: {len(self.converged):,} slots, {kind}, {self.engine}, {failed} unsolved>"
