"""The batch engine against the IEEE's published solutions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evgrid import load_feeder, power_flow

FEEDERS = {name: load_feeder(name) for name in ("ieee37", "ieee123")}


@pytest.mark.parametrize(("name", "tolerance_pu"), [("ieee37", 2e-4), ("ieee123", 6e-4)])
def test_every_published_voltage(shared_data, name, tolerance_pu):
    flow = power_flow(FEEDERS[name], taps="fixed", angles=True)
    ours = flow.voltage_labels.assign(vm_pu=flow.vm_pu[0], va_deg=flow.va_deg[0])
    published = pd.read_csv(shared_data / "ieee" / name / "published_voltages.csv")
    # XF7 is the transformer's own terminal at bus 775.
    places = list(zip(published["node"].replace("XF7", "775"), published["phase"], strict=True))
    ours = ours.set_index(["bus", "phase"])
    assert set(places) == set(ours.index)
    assert np.abs(ours.loc[places, "vm_pu"].to_numpy() - published["vm_pu"]).max() < tolerance_pu
    assert np.abs(ours.loc[places, "va_deg"].to_numpy() - published["va_deg"]).max() < 0.06


@pytest.mark.parametrize(
    ("name", "input_kw", "input_kvar", "loss_kw", "head", "amperes"),
    [
        ("ieee37", 2521.827, 1249.435, 60.563, "799-701", np.array([366.29, 274.10, 347.63]) / 550),
        ("ieee123", 3620.498, 1324.765, 95.611, "149-1", np.array([628.42, 408.06, 501.86]) / 530),
    ],
)
def test_published_totals_and_head_currents(name, input_kw, input_kvar, loss_kw, head, amperes):
    flow = power_flow(FEEDERS[name], taps="fixed")
    assert flow.loss_kw[0] == pytest.approx(loss_kw, rel=2e-3)
    assert flow.input_kw[0] == pytest.approx(input_kw, rel=2e-3)
    assert flow.input_kvar[0] == pytest.approx(input_kvar, rel=2e-3)
    at_head = flow.loading_pct[0, flow.loading_labels["element"] == head]
    assert at_head == pytest.approx(100 * amperes, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "taps"), [("ieee37", [7, 4]), ("ieee123", [7, -1, 0, -1, 8, 1, 5])]
)
def test_the_published_taps_are_stored_and_at_rest(name, taps):
    assert power_flow(FEEDERS[name], taps="fixed").taps[0].tolist() == taps
    assert power_flow(FEEDERS[name], taps="auto").taps[0].tolist() == taps


# The IEEE's settings: output bus, its reported phase, next line, volts, band, PT, CT and R + jX.
COMPENSATORS = {
    "RG1": ("RG1", "A", "149-1", 120, 2, 20, 700, 3 + 7.5j),
    "RG2": ("RG2", "A", "9-14", 120, 2, 20, 50, 0.4 + 0.4j),
    "RG3.A": ("RG3", "A", "25-26", 120, 1, 20, 50, 0.4 + 0.4j),
    "RG3.C": ("RG3", "C", "25-26", 120, 1, 20, 50, 0.4 + 0.4j),
    "RG4.A": ("RG4", "A", "160-67", 124, 2, 20, 300, 0.6 + 1.3j),
    "RG4.B": ("RG4", "B", "160-67", 124, 2, 20, 300, 1.4 + 2.6j),
    "RG4.C": ("RG4", "C", "160-67", 124, 2, 20, 300, 0.2 + 1.4j),
}


@given(seed=st.integers(0, 10**6), most=st.floats(0.3, 3.0))
def test_each_compensator_ends_in_its_band_or_at_its_limit(seed, most):
    feeder, rng = FEEDERS["ieee123"], np.random.default_rng(seed)
    factor = rng.uniform(0, most, (20, 1)) * rng.uniform(0.5, 1.1, (20, len(feeder.loads)))
    flow = power_flow(feeder, factor * feeder.loads["p_kw"].to_numpy(), angles=True)
    assert flow.converged.all()
    # On this feeder the reported voltages are the nodes', in the same order.
    volts = flow.vm_pu * np.exp(1j * np.radians(flow.va_deg)) * feeder.voltages["base_v"].to_numpy()
    node = {pair: row for row, pair in enumerate(flow.voltage_labels.itertuples(index=False))}
    lines = {branch.name: branch for branch in feeder.branches}
    for name, taps in zip(flow.tap_labels, flow.taps.T, strict=True):
        bus, phase, line, set_v, band_v, pt, ct, compensator = COMPENSATORS[name]
        row = [item.phase for item in lines[line].conductors].index(phase)
        amperes = volts[:, lines[line].nodes] @ lines[line].admittance_s[row]
        error = np.abs(volts[:, node[bus, phase]] / pt - compensator * amperes / ct) - set_v
        assert flow.readings[:, flow.tap_labels.index(name)] == pytest.approx(set_v + error)
        assert ((np.abs(error) <= band_v / 2 + 1e-5) | (taps == -16 * np.sign(error))).all()


def test_a_regulator_runs_to_its_limit():
    feeder = FEEDERS["ieee37"]
    flow = power_flow(feeder, 4 * feeder.loads["p_kw"])
    assert flow.converged[0] and flow.taps[0, 0] == 16
