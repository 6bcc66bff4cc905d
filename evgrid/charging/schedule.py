"""Runs one algorithm on one problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from evgrid.arrays import Floats
from evgrid.charging.interface import Algorithm, RunLog
from evgrid.charging.problem import Problem
from evgrid.charging.registry import find_algorithm
from evgrid.errors import InputError
from evgrid.settings import Section, validate


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The power of every stay in every slot, and the record of how it was found."""

    algorithm: str
    problem: Problem
    cells_kw: Floats
    options: Section
    log: RunLog

    @cached_property
    def power_kw(self) -> Floats:
        """Vehicles × slots."""
        return self.problem.stays.dense(self.cells_kw)

    @cached_property
    def ev_kw(self) -> Floats:
        """The whole fleet's power in each slot."""
        return self.problem.stays.per_slot(self.cells_kw)

    @cached_property
    def delivered_kwh(self) -> Floats:
        return self.problem.stays.per_stay(self.cells_kw) * self.problem.timeline.slot_hours

    @cached_property
    def unmet_kwh(self) -> Floats:
        """What each vehicle lacks when it leaves or the horizon ends."""
        return np.maximum(self.problem.fleet.energy_kwh - self.delivered_kwh, 0)


def solve(
    algorithm: str | type[Algorithm], problem: Problem, options: Mapping[str, Any] | None = None
) -> Schedule:
    """Run an algorithm, given by name or as a class."""
    kind = find_algorithm(algorithm) if isinstance(algorithm, str) else algorithm
    checked = validate(kind.Options, options or {}, f"the options of {kind.name}")
    if kind.needs_network and problem.network is None:
        raise InputError(f"{kind.name} needs a feeder. Pass feeder=, or use evgrid.run.")
    instance = kind(checked, np.random.default_rng(problem.seed))
    return Schedule(kind.name, problem, instance.plan(problem), checked, instance.log)
