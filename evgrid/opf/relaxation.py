"""The semidefinite relaxation of a program: Chen's (3) without the rank constraint (3h).

cvxpy compiles it once. A slot changes only the right-hand side, which goes straight to Clarabel.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from evgrid.arrays import Floats
from evgrid.opf.bound import dual_bound, proves_infeasible, usable
from evgrid.opf.cliques import Cliques, symmetric_entries
from evgrid.opf.program import Program

# Changes to Clarabel's settings, tried in turn until one gives an answer that the dual confirms.
# The problem comes well scaled, and takes a third fewer iterations without equilibration.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"equilibrate_enable": False},
    {"static_regularization_constant": 1e-7},
    {"equilibrate_enable": False, "static_regularization_constant": 1e-6},
)

# The relative difference between a solution's cost and the dual bound that counts as accurate.
ACCURATE = 1e-6

_CONVERGED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)


@dataclass(frozen=True, eq=False)
class Relaxed:
    """An answer of the solver: clique variables, offers, and a multiplier for each row.

    `cost` is its objective, and `bound` the dual function, which holds whatever the solver did.
    `infeasible` is set only if the multipliers prove it.
    """

    converged: bool
    infeasible: bool
    cost: float
    bound: float
    blocks: Floats
    offers: Floats
    multipliers: Floats

    @property
    def error(self) -> float:
        """How far the cost may be from the relaxation's optimum, as a share."""
        return abs(self.cost - self.bound) / max(abs(self.cost), 1) if self.converged else np.inf


def solver_settings(changes: dict[str, Any]) -> Any:
    """Clarabel's settings. One thread, so that a result does not depend on the machine."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = settings.presolve_enable = False
    for name, value in changes.items():
        setattr(settings, name, value)
    return settings


def has_converged(answer: Any) -> bool:
    return answer.status in _CONVERGED


class Relaxation:
    """Minimise ½·x·P·x + q·x subject to b − A·x in `cones`, with b = `fixed` + `place` @ right."""

    def __init__(self, program: Program, cliques: Cliques) -> None:
        self.program = program
        self._blocks = cliques.variables
        right = cp.Parameter(len(program.right), value=np.zeros(len(program.right)))
        problem = _model(program, cliques, right)
        data = problem.get_problem_data(cp.CLARABEL)[0]
        self.A, self.q, self.fixed = sparse.csc_array(data["A"]), data["c"], data["b"]
        self.P = sparse.csc_array(data["P"] if "P" in data else (len(self.q), len(self.q)))
        self.cones, self.has_matrix_cones = _cones(data["dims"]), bool(data["dims"].psd)
        # Numbering the right-hand side shows where cvxpy has put each row, and with which sign.
        right.value = np.arange(1.0, right.size + 1)
        marks = np.rint(problem.get_problem_data(cp.CLARABEL)[0]["b"] - self.fixed).astype(int)
        rows = np.flatnonzero(marks)
        self.place = sparse.csr_array(
            (np.sign(marks[rows]), (rows, abs(marks[rows]) - 1)), shape=(len(marks), right.size)
        )
        self._pick = sparse.csr_array(self.place.T)
        self._solvers: dict[int, Any] = {}

    def solve(self, right: Floats) -> Relaxed:
        """The first answer that is accurate or proves infeasibility, or else the best."""
        tried = []
        for attempt in range(len(ATTEMPTS)):
            tried.append(self._attempt(attempt, right, self.q))
            if tried[-1].infeasible or tried[-1].error <= ACCURATE:
                return tried[-1]
        best = min(tried, key=lambda relaxed: relaxed.error)
        return replace(best, bound=max(relaxed.bound for relaxed in tried))

    def solve_penalised(self, right: Floats, penalty: Floats) -> Relaxed:
        """The solution with a cost on the clique variables too. Its bound is weak, but holds."""
        return self._attempt(1, right, self.q + np.pad(penalty, (0, len(self.q) - len(penalty))))

    def _attempt(self, attempt: int, right: Floats, q: Floats) -> Relaxed:
        if attempt not in self._solvers:
            settings = solver_settings(ATTEMPTS[attempt])
            data = (self.P, self.q, self.A, self.fixed, self.cones, settings)
            self._solvers[attempt] = clarabel.DefaultSolver(*data)
        self._solvers[attempt].update(q=q, b=self.fixed + self.place @ right)
        answer = self._solvers[attempt].solve()
        return self.check(right, has_converged(answer), np.array(answer.x), np.array(answer.z))

    def check(self, right: Floats, converged: bool, primal: Floats, dual: Floats) -> Relaxed:
        """Split the solver's vectors, and hold them against the dual function."""
        program, offers = self.program, primal[self._blocks :]
        multipliers = usable(program, self._pick @ dual)
        return Relaxed(
            converged=converged,
            infeasible=not converged and proves_infeasible(program, right, self._pick @ dual),
            cost=float(program.linear @ offers + program.quadratic @ offers**2),
            bound=dual_bound(program, right, multipliers),
            blocks=primal[: self._blocks],
            offers=offers,
            multipliers=multipliers,
        )


def _model(program: Program, cliques: Cliques, right: cp.Parameter) -> cp.Problem:
    # A single variable, so that the solver's columns are in our order.
    variable = cp.Variable(cliques.variables + len(program.low))
    blocks, offers = variable[: cliques.variables], variable[cliques.variables :]
    rows = sparse.hstack([cliques.lift(program.forms), program.columns], format="csr")
    equal = program.equalities
    fixed = program.low == program.high
    floor, cap = np.isfinite(program.low) & ~fixed, np.isfinite(program.high) & ~fixed
    constraints = [
        rows[:equal] @ variable == right[:equal],  # (3f), and what the sources hold
        rows[equal:] @ variable <= right[equal:],  # (3d), (3e)
        offers[floor] >= program.low[floor],  # (3b), (3c)
        offers[cap] <= program.high[cap],
        offers[fixed] == program.low[fixed],
        cliques.overlaps @ blocks == 0,
    ]
    curvature = sparse.diags_array(np.concatenate([np.zeros(blocks.size), program.quadratic]))
    cost = program.linear @ offers + cp.quad_form(variable, curvature.tocsc(), assume_PSD=True)
    used = [constraint for constraint in constraints if constraint.size]
    return cp.Problem(cp.Minimize(cost), used + _semidefinite(cliques, blocks))


def _semidefinite(cliques: Cliques, blocks: cp.Expression) -> list[cp.Constraint]:
    """Chen (3g), clique by clique."""
    constraints = []
    pairs = np.array([clique.variables for clique in cliques.members if len(clique.nodes) == 2])
    if len(pairs):
        voltage, current, real, imaginary = (blocks[column] for column in pairs.T)
        sides = cp.vstack([voltage - current, 2 * real, 2 * imaginary])
        constraints.append(cp.SOC(voltage + current, sides, axis=0))
    for clique in cliques.members:
        if len(clique.nodes) == 1:
            constraints.append(blocks[clique.first] >= 0)
        elif len(clique.nodes) > 2:
            size = 2 * len(clique.nodes) - 1
            entry = clique.variables[symmetric_entries(size).argmax(axis=0)]
            constraints.append(cp.PSD(cp.reshape(blocks[entry.ravel()], (size, size), order="C")))
    return constraints


def _cones(dims: Any) -> list[Any]:
    return [
        clarabel.ZeroConeT(dims.zero),
        clarabel.NonnegativeConeT(dims.nonneg),
        *map(clarabel.SecondOrderConeT, dims.soc),
        *map(clarabel.PSDTriangleConeT, dims.psd),
    ]
