"""Small circuits, and plain OpenDSS run on the user's own file as the oracle."""

import numpy as np

from evgrid.grid.load import load_feeder
from evgrid.grid.opendss.session import Context, complexes

HEAD = """
Clear
New Circuit.Test basekv=12.47 pu=1.02 angle=30 bus1=Src MVAsc3=200 MVAsc1=210
New LineCode.OH nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=10 c0=4 units=km normamps=300
New Line.Main bus1=Src bus2=A linecode=OH length=2 units=km
New Load.Uneven bus1=A.1 phases=1 kv=7.2 kw=400 kvar=150
"""
BASES = "\nSet VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"


def written(folder, body, head=HEAD, tail=BASES, name="master.dss"):
    path = folder / name
    path.write_text(head + body + tail, encoding="utf-8")
    return path


def loaded(folder, body, **parts):
    return load_feeder(written(folder, body, **parts))


def plain_opendss(path, *commands, controls="off"):
    """The file as OpenDSS itself compiles it, solved with loads that keep their model."""
    dss = Context()
    allowed = dss.Basic.AllowChangeDir()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'Redirect "{path}"')
    dss.Basic.AllowChangeDir(allowed)
    dss.Text.Command("BatchEdit Load..* vminpu=0.01 vlowpu=0.005 vmaxpu=5")
    dss.Text.Command(f"Set ControlMode={controls} Tolerance=1e-10 MaxIterations=2000")
    dss.Text.Command("Set MaxControlIter=200")
    for command in (*commands, "Solve"):
        dss.Text.Command(command)
    return dss


def voltages_pu(dss, feeder):
    """OpenDSS's values of the voltages that the feeder reports."""
    volts = dict(zip(dss.Circuit.AllNodeNames(), complexes(dss.Circuit.AllBusVolts()), strict=True))
    at_node = np.array([*(volts[f"{bus}.{node}"] for bus, node in feeder.origin.nodes), 0])
    points = feeder.voltages
    return (
        np.abs(at_node[points["node"]] - at_node[points["return_node"]]) / points["base_v"].values
    )


def noted(feeder, words, name=""):
    return any(words in note and name in note for note in feeder.notes)
