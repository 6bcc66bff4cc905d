"""The flattest total load that the stays allow: Gan's problem OC and Li's (11)."""

from pydantic import Field

from evgrid.arrays import Floats
from evgrid.charging.interface import Algorithm
from evgrid.charging.problem import Problem
from evgrid.charging.valley import fill_valley
from evgrid.settings import Section


class ValleyFill(Algorithm):
    """The exact flattest total load, found centrally with a certificate of optimality."""

    name = "valley-fill"
    delivers = True

    class Options(Section):
        tolerance: float = Field(1e-9, gt=0, description="relative duality gap at which to stop")
        max_iterations: int = Field(2000, ge=1, description="most sweeps over the fleet")

    def plan(self, problem: Problem) -> Floats:
        fill = fill_valley(
            problem.stays,
            problem.base_kw,
            problem.deliverable_kwh / problem.timeline.slot_hours,
            tolerance=self.options.tolerance,
            max_sweeps=self.options.max_iterations,
        )
        log = self.log
        log.iterations, log.trace = len(fill.gaps), fill.gaps
        log.trace_label = "relative duality gap"
        log.converged = fill.gap <= self.options.tolerance
        log.details["duality_gap"] = fill.gap
        # Each vehicle sends its request and is sent its schedule.
        log.messages = 2 * len(problem.fleet)
        return fill.cells_kw
