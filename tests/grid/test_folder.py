"""The feeder folder format."""

import re

import numpy as np
import pandapower as pp
import pytest

from evgrid import InputError, load_feeder, power_flow
from evgrid.grid.topology import spanning_tree
from tests.grid.folders import write_folder

LINES = "from_bus,to_bus,type,length_km,phases\n1,2,cable,1,\n"
TRANSFORMER = "from_bus,to_bus,from_kv,to_kv,from_connection,to_connection,r_pct,x_pct,rating_kva\n"


def regulated(*units):
    """Tables with these regulators, each "from_bus,to_bus,phases", in place of the second line."""
    rows = [f"{unit},122,2,20,100" for unit in units]
    header = "from_bus,to_bus,phases,set_v,band_v,pt_ratio,ct_a"
    return {"lines": LINES, "regulators": "\n".join([header, *rows])}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"lines": LINES}, "buses.csv, line 4: bus 3 is islanded"),
        (
            {"lines": LINES, "switches": "from_bus,to_bus,state\n2,3,open"},
            "bus 3 is islanded, with no path to the source at bus 1. Add a line, close a switch",
        ),
        (
            {"lines": LINES + "2,33,cable,1,"},
            "line 3: to_bus '33' is not in buses.csv. Did you mean '3'",
        ),
        (
            {"lines": LINES + "2,3,cabel,1,"},
            "lines.csv, line 3: type 'cabel' is not in line_types.csv. Did you mean 'cable'",
        ),
        (
            {"lines": LINES + "2,3,cable,-1,"},
            "lines.csv, line 3: length_km must be above 0, but is -1",
        ),
        ({"lines": LINES + "2,3,cable,,"}, "line 3: the length is missing"),
        ({"lines": LINES + "2,3,cable,1,B"}, "loads.csv, line 3: bus 3 has phase B only, not A"),
        ({"lines": LINES + "2,2,cable,1,"}, "joins a bus to itself"),
        (
            {"lines": "from_bus,to_bus,r_ohm,x_ohm\n1,2,0,0\n2,3,1,1"},
            "line 2: the line has no impedance",
        ),
        ({"loads": "bus,p_kw\n2,NaN"}, "line 2: p_kw must be a number, but is 'NaN'"),
        ({"loads": "bus,p_kw\n2,-5"}, "loads.csv, line 2: p_kw must be 0 or more"),
        ({"loads": "bus,p_kw,q_kvr\n2,5,1"}, "unknown column 'q_kvr'. Did you mean 'q_kvar'"),
        ({"loads": "bus,p_kw,model\n2,5,impedence"}, "Did you mean 'impedance'"),
        ({"loads": None}, "loads.csv is missing"),
        ({"buses": "bus,kv\n1,4.16\n2,4.16\n3,11"}, "joins buses of different kv"),
        ({"buses": "bus,kv\n1,4.16\n2,4.16\n3,4.16\n2,4.16"}, "line 5: bus '2' is listed twice"),
        ({"source": "9"}, "[source]: bus '9' is not in buses.csv"),
        ({"balanced": True}, "loads.csv, line 3: this row is not three-phase"),
        (regulated("3,2,ABC"), "line 2: to_bus 2 is on the source's side of this regulator"),
        (regulated("2,3,ABC", "2,3,B"), "line 3: another regulator or a closed switch shorts"),
        (regulated("2,3,ABC") | {"switches": "from_bus,to_bus\n3,2"}, "or open the switch"),
        (regulated("2,3,AB", "2,3,BC"), "its common phase last, as AB and CB"),
        (
            {"lines": LINES, "transformers": TRANSFORMER + "2,3,4.16,4.16,wye,delta,1,5,500"},
            "loads.csv, line 3: bus 3 is behind a delta winding, with no path to ground",
        ),
    ],
)
def test_a_fault_is_named_with_its_place_and_mend(tmp_path, tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_feeder(write_folder(tmp_path, **tables))


def test_all_bad_cells_are_reported_at_once(tmp_path):
    folder = write_folder(tmp_path, loads="bus,p_kw\n2,-5\n3,-6", lines=LINES + "2,3,cable,0,")
    with pytest.raises(InputError, match="has 3 problems"):
        load_feeder(folder)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (write_folder(tmp_path) / "feeder.toml").write_text('format = 2\n[source]\nbus = "1"')
    with pytest.raises(InputError, match=r"reads format 1, not 2\. Upgrade"):
        load_feeder(tmp_path)


def test_a_misnamed_table_is_not_dropped_in_silence(tmp_path):
    feeder = load_feeder(write_folder(tmp_path, capacitor="bus,q_kvar\n3,100"))
    assert "capacitor.csv was not read. Did you mean 'capacitors'?" in feeder.notes


def test_units_and_spelling_do_not_matter(tmp_path):
    lines = "From Bus;To Bus;Type;Length_m\n1;2;Cable;1000,0\n\n2;3;CABLE;500,0"
    ours, clean = write_folder(tmp_path / "a", lines=lines), write_folder(tmp_path / "b")
    assert power_flow(load_feeder(ours)).vm_pu == pytest.approx(
        power_flow(load_feeder(clean)).vm_pu
    )


@pytest.mark.parametrize("primary", ["wye", "delta"])
@pytest.mark.parametrize("secondary", ["wye", "delta"])
@pytest.mark.parametrize("kv", [0.48, 12.47])
def test_transformer_connections_match_opendss(tmp_path, primary, secondary, kv):
    phase = "A" if secondary == "wye" else "AB"
    folder = write_folder(
        tmp_path,
        buses=f"bus,kv,connection\n1,4.16,\n2,4.16,\n3,{kv},{secondary}",
        lines=LINES,
        transformers=TRANSFORMER + f"2,3,4.1,{kv},{primary},{secondary},1,5,500",
        loads=f"bus,phase,p_kw,q_kvar\n3,ABC,150,40\n3,{phase},70,30",
    )
    ours, theirs = (
        power_flow(load_feeder(folder), engine=name, angles=True) for name in ("batch", "opendss")
    )
    assert ours.vm_pu == pytest.approx(theirs.vm_pu, abs=1e-5)
    assert ours.va_deg == pytest.approx(theirs.va_deg, abs=1e-3)
    assert ours.loading_pct == pytest.approx(theirs.loading_pct, abs=0.01)


def test_with_balanced_loads_all_three_descriptions_agree(tmp_path):
    tables = {
        "buses": "bus,kv\n1,4.16\n2,4.16\n3,0.48",
        "lines": LINES,
        "transformers": TRANSFORMER + "2,3,4.1,0.48,delta,wye,1,5,500",
        "loads": "bus,p_kw,q_kvar\n2,300,90\n3,200,60",
        "capacitors": "bus,q_kvar\n2,50",
        "generators": "bus,p_kw\n3,40",
    }
    phases = load_feeder(write_folder(tmp_path / "a", **tables))
    single = load_feeder(write_folder(tmp_path / "b", balanced=True, **tables))
    expected = power_flow(single)
    assert power_flow(phases).vm_pu[0, ::3] == pytest.approx(expected.vm_pu[0], abs=1e-6)
    for feeder in (phases, single):
        pp.runpp(net := feeder.to_pandapower(), numba=False)
        assert net.res_bus["vm_pu"].tolist() == pytest.approx(expected.vm_pu[0], abs=1e-6)
        loading = [*net.res_line["loading_percent"], *net.res_trafo["loading_percent"]]
        assert loading == pytest.approx(expected.loading_pct[0], abs=1e-3)


def test_the_tree_gives_distances_and_sees_loops(tmp_path):
    tree = spanning_tree(load_feeder(write_folder(tmp_path / "a")))
    assert (tree.parent.tolist(), tree.distance_km.tolist()) == ([-1, 0, 1], [0, 1, 1.5])
    ring = write_folder(tmp_path / "b", lines=LINES + "2,3,cable,1,\n3,1,cable,1,")
    assert tree.radial and not spanning_tree(load_feeder(ring)).radial


def test_a_missing_rating_stays_missing(tmp_path):
    feeder = load_feeder(
        write_folder(tmp_path, lines="from_bus,to_bus,r_ohm,x_ohm\n1,2,1,1\n2,3,1,1")
    )
    assert np.isnan(power_flow(feeder).loading_pct).all()
