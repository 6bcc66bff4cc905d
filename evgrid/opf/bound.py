"""A lower bound that holds however inaccurate the solver was.

For any multipliers y (not negative on inequalities), no feasible point costs less than

    −y·right + min over offers of (cost + y·columns·x) + min over |V| ≤ ceiling of V*·H(y)·V,

the dual function of Lavaei and Low, "Zero Duality Gap in Optimal Power Flow Problem". It is
evaluated here on the full matrix H, with nothing taken from the cliques or the solver but y.
"""

import numpy as np

from evgrid.arrays import Floats
from evgrid.opf.program import CEILING_PU, Program


def usable(program: Program, multipliers: Floats) -> Floats:
    """The nearest multipliers at which the dual function is finite.

    An offer with a linear cost and no limit on one side caps the price at its bus.
    """
    result = np.nan_to_num(multipliers, posinf=0, neginf=0)
    result[program.equalities :] = np.maximum(result[program.equalities :], 0)
    row, entry = program.columns.indices, program.columns.data
    for limit, side in ((program.high, 1), (program.low, -1)):
        endless = np.isinf(limit) & (program.quadratic == 0)
        for direction, tighten in ((1, np.maximum), (-1, np.minimum)):
            chosen = endless & (side * entry == direction)
            tighten.at(result, row[chosen], -program.linear[chosen] / entry[chosen])
    return result


def dual_bound(program: Program, right: Floats, multipliers: Floats) -> float:
    """The dual function at `usable` multipliers."""
    slope = program.linear + multipliers[program.columns.indices] * program.columns.data
    curved = program.quadratic > 0
    best = np.where(slope > 0, -np.inf, np.where(slope < 0, np.inf, 0.0))
    best[curved] = -slope[curved] / (2 * program.quadratic[curved])
    best = np.clip(best, program.low, program.high)
    offers = slope @ best + program.quadratic[curved] @ best[curved] ** 2
    return float(offers - multipliers @ right + _voltage_term(program, multipliers))


def _voltage_term(program: Program, multipliers: Floats) -> float:
    """V*·H·V is at least the smallest eigenvalue times Σ|V|²."""
    eigenvalues = np.linalg.eigvalsh(program.forms.matrix(multipliers, program.nodes))
    rounding = np.finfo(float).eps * abs(eigenvalues).max()
    return program.nodes * CEILING_PU**2 * min(eigenvalues[0] - rounding, 0.0)


def proves_infeasible(program: Program, right: Floats, ray: Floats) -> bool:
    """Whether a problem that costs nothing has a positive bound, and so no feasible point."""
    free = program.with_costs(np.zeros(len(program.linear)))
    return dual_bound(free, right, usable(free, ray)) > 0
