"""pandapower's Newton-Raphson solver on a net that is converted once and solved many times."""

from collections.abc import Iterator

import numpy as np
import pandapower as pp
from pandapower.pf.run_dc_pf import _run_dc_pf
from pandapower.pypower.idx_bus import CID_P, CID_Q, CZD_P, CZD_Q, PD, QD, VA
from pandapower.pypower.idx_gen import GEN_BUS, PG, VG
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import makeYbus
from pandapower.pypower.newtonpf import newtonpf

from evgrid.arrays import Complexes, Floats
from evgrid.grid.nets.matrices import Matrices
from evgrid.grid.nets.quiet import quiet_pandapower

# pandapower leaves the loads' voltage dependence out of its Jacobian, and then converges linearly.
_ITERATIONS_WITH_DEPENDENCE = 100


class Newton:
    """A net whose own loads are at zero. Each call brings the loads, summed by node."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        self.matrices = matrices = Matrices.of(net)
        case = matrices.case
        self.base_mva = case["baseMVA"]
        self.admittance = makeYbus(self.base_mva, case["bus"], case["branch"])[0].tocsr()
        self.others_mva = case["bus"][:, [PD, QD]].copy()
        self.slack_pu = np.exp(1j * np.radians(case["bus"][matrices.slack, VA]))
        # The test is on power, which rounding keeps from zero next to a very short line.
        self.rounding_pu = 20 * np.finfo(float).eps * np.abs(self.admittance.diagonal()).max()

    def solve(self, zip_mva: Floats, guess: Complexes | None, tolerance: float) -> Complexes | None:
        """The voltages, or None. `zip_mva` is (impedance, current, power) × nodes × (P, Q)."""
        matrices, case = self.matrices, self.matrices.case
        total = zip_mva.sum(axis=0) + self.others_mva
        # pandapower takes shares of a node's total, which may be zero when its parts are not.
        total[total == 0] = 1e-30
        bus = case["bus"]
        bus[:, [PD, QD]] = total
        bus[:, [CZD_P, CZD_Q]], bus[:, [CID_P, CID_Q]] = zip_mva[:2] / total
        mismatch_pu = max(tolerance / 10 / self.base_mva, self.rounding_pu)
        options = matrices.options | {"tolerance_mva": mismatch_pu}
        dependent = bool(zip_mva[:2].any())
        if dependent:
            options |= {"voltage_depend_loads": True, "max_iteration": _ITERATIONS_WITH_DEPENDENCE}
        kinds = matrices.slack, matrices.held, matrices.free
        with quiet_pandapower(), np.errstate(all="ignore"):
            for start in map(self._with_setpoints, self._guesses(guess)):
                if len(matrices.slack) == len(bus):
                    return start
                power = makeSbus(self.base_mva, bus, case["gen"], abs(start) if dependent else None)
                voltage, success, *_ = newtonpf(
                    self.admittance, power, start, *kinds, case, options
                )
                if success:
                    return voltage
        return None

    def supply_mva(self, voltage: Complexes, zip_mva: Floats) -> complex:
        """What the sources supply."""
        case, slack = self.matrices.case, self.matrices.slack
        injected = voltage * np.conj(self.admittance @ voltage) * self.base_mva
        size = np.abs(voltage[slack, None])
        impedance, current, power = zip_mva[:, slack]
        local = (impedance * size**2 + current * size + power + self.others_mva[slack]).sum(axis=0)
        beside = np.isin(case["gen"][:, GEN_BUS], slack)
        beside[case["internal"]["ref_gens"]] = False
        return injected[slack].sum() + complex(*local) - case["gen"][beside, PG].sum()

    def _guesses(self, guess: Complexes | None) -> Iterator[Complexes]:
        if guess is not None:
            yield guess
        case = self.matrices.case
        yield self.matrices.no_load_pu() * case["gen"][:, VG].mean()
        if len(self.matrices.held):
            # A transmission network can have angles too wide for a flat start.
            copy = case | {key: case[key].copy() for key in ("bus", "gen", "branch", "internal")}
            try:
                yield np.exp(1j * np.radians(_run_dc_pf(copy, False)["bus"][:, VA]))
            except FloatingPointError:
                return

    def _with_setpoints(self, guess: Complexes) -> Complexes:
        generators = self.matrices.case["gen"]
        nodes, voltage = generators[:, GEN_BUS].astype(int), guess.copy()
        voltage[self.matrices.slack] = self.slack_pu
        voltage[nodes] *= generators[:, VG] / np.abs(voltage[nodes])
        return voltage
