"""joint-opf against a branch flow model in cvxpy that has a variable per vehicle and slot."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import evgrid
from tests.charging.fleets import commuters, fleet_of, household_load, limits_kw
from tests.opf.nets import chain

OHMS, LOADS_MW = (2 + 2j, 6 + 3j, 9 + 4j), (0.1, 0.1, 0.05)
BASE_KW = household_load(250, minutes=60)
FLEET = commuters(60, seed=3, terminal=np.arange(60) % 3)


def generation_kwh(power_kw, fleet, v_min_pu, limits=(), unmet_kwh=0):
    """The least cost of a schedule, or of variables, in per unit of 100 kVA and 10 kV."""
    demand = np.outer(np.array(LOADS_MW) / sum(LOADS_MW), BASE_KW) / 100
    ev = (fleet.terminal == np.arange(3)[:, None]) @ power_kw / 100
    p, q, current, voltage = (cp.Variable((3, 24)) for _ in range(4))
    rows = [*limits, voltage >= v_min_pu**2]
    for k, z in enumerate(np.array(OHMS) / 1000):
        near = voltage[k - 1] if k else np.ones(24)
        p_on, q_on = (p[k + 1], q[k + 1]) if k < 2 else (0, 0)
        rows += [
            p[k] - z.real * current[k] == demand[k] + ev[k] + p_on,
            q[k] - z.imag * current[k] == 0.3 * demand[k] + q_on,
            voltage[k] == near - 2 * (z.real * p[k] + z.imag * q[k]) + abs(z) ** 2 * current[k],
            cp.SOC(near + current[k], cp.vstack([2 * p[k], 2 * q[k], near - current[k]])),
        ]
    cost = cp.Problem(cp.Minimize(cp.sum(p[0]) + unmet_kwh), rows).solve(cp.CLARABEL)
    return 100 * cost


def optimum(fleet, v_min_pu):
    """Generation, with unmet energy at 100 times its price; and the unmet energy."""
    most_kw = limits_kw(fleet, BASE_KW)
    least_kw = most_kw * (fleet.min_kw / fleet.max_kw)[:, None]
    power = cp.Variable(most_kw.shape)
    unmet = np.minimum(fleet.energy_kwh, most_kw.sum(axis=1)) - cp.sum(power, axis=1)
    limits = [power >= least_kw, power <= most_kw, unmet >= 0]
    return generation_kwh(power, fleet, v_min_pu, limits, cp.sum(unmet)), unmet.value.sum()


def joint(fleet, v_min_pu, **options):
    feeder, limits = chain(OHMS, LOADS_MW), {"v_min_pu": v_min_pu}
    return evgrid.schedule("joint-opf", fleet, BASE_KW, options, feeder=feeder, limits=limits)


@pytest.mark.parametrize("min_kw", [0.0, 0.1])
def test_it_is_the_optimum_over_every_vehicles_own_limits(min_kw):
    fleet = replace(FLEET, min_kw=np.full(60, min_kw))
    result, (best, _) = joint(fleet, 0.9, tolerance=1e-7), optimum(fleet, 0.9)
    assert result.converged and result.unmet_kwh.sum() < 1e-6
    assert generation_kwh(result.power_kw, fleet, 0.9) == pytest.approx(best, rel=2e-7)
    assert np.all(
        result.power_kw >= limits_kw(fleet, BASE_KW) / fleet.max_kw[:, None] * min_kw - 1e-9
    )


def far_end(energy_kwh):
    """Those at the far end would sink their voltage if they filled the night's valley."""
    stays = [(2 + k / 4, 20 + k / 3, energy_kwh, 22) for k in range(12)]
    stays += [(5, 15 + k / 3, 10, 11) for k in range(20)]
    return fleet_of(stays, terminal=np.repeat([2, 0], [12, 20]))


def test_it_keeps_a_binding_voltage_limit_that_valley_filling_breaks():
    fleet, v_min_pu = far_end(110), 0.9635
    flat = evgrid.schedule("valley-fill", fleet, BASE_KW)
    assert generation_kwh(flat.power_kw, fleet, v_min_pu) == np.inf
    result, (best, unmet_kwh) = joint(fleet, v_min_pu), optimum(fleet, v_min_pu)
    assert unmet_kwh < 1e-4 and result.unmet_kwh.sum() < 1e-4
    found = generation_kwh(result.power_kw, fleet, v_min_pu)
    assert best * (1 - 1e-7) <= found <= best * (1 + 1e-5)


def test_demand_that_the_network_cannot_carry_is_reported():
    fleet, v_min_pu = far_end(170), 0.9635
    result, (_, unmet_kwh) = joint(fleet, v_min_pu), optimum(fleet, v_min_pu)
    assert unmet_kwh > 50 and result.unmet_kwh.sum() == pytest.approx(unmet_kwh, rel=2e-3)
    assert np.isfinite(generation_kwh(result.power_kw, fleet, v_min_pu))
    assert set(result.log.shortfall_cause.values()) == {"the network"}
    assert "cannot deliver" in result.log.notes[-1]


def test_slots_that_are_infeasible_with_no_charging_are_named_and_left_alone():
    result = joint(FLEET, 0.968)
    assert "no flexible charging in 2 of 24 slots" in result.log.notes[0]
    assert result.ev_kw[BASE_KW.argmax()] < 1 and result.ev_kw.sum() > 0.9 * FLEET.energy_kwh.sum()


def test_a_slot_past_voltage_collapse_does_not_end_the_run():
    base_kw = BASE_KW.copy()
    base_kw.iloc[14] = 1e5
    result = evgrid.schedule("joint-opf", FLEET, base_kw, feeder=chain(OHMS, LOADS_MW))
    assert "2026-01-16 02:00" in result.log.notes[0] and result.ev_kw[14] < 1e-3
