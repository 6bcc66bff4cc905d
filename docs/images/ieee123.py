"""Draws ieee123.png, the picture in the README: python docs/images/ieee123.py"""

from pathlib import Path

from matplotlib.figure import Figure

import evgrid

result = evgrid.run("ieee123")
figure = Figure(figsize=(11, 5.2), layout="constrained")
figure.get_layout_engine().set(w_pad=0.12, h_pad=0.08)
axes = figure.subplot_mosaic([["load", "map"], ["loading", "map"]], width_ratios=[1, 1.1])
evgrid.plot.load(result, axes["load"])
evgrid.plot.loading(result, axes["loading"]).get_legend().remove()
evgrid.plot.feeder_map(result, axes["map"], algorithm="uncontrolled")
figure.suptitle(
    f"{result.summary['evs']:,} EVs on the IEEE 123-node feeder", x=0.012, ha="left", weight="bold"
)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
