"""The papers that evgrid reproduces.

Each is the module `evgrid.papers.KEY`. It has `INPUTS`, a paragraph on how our inputs differ from
the paper's, and `reproduce(quick)`, which returns its experiments without running them.
"""

from dataclasses import dataclass
from importlib import import_module

from evgrid.errors import InputError, suggest
from evgrid.papers.exhibits import Experiment


@dataclass(frozen=True)
class Paper:
    key: str
    authors: str
    title: str

    @property
    def inputs(self) -> str:
        return import_module(f"evgrid.papers.{self.key}").INPUTS

    def experiments(self, quick: bool) -> list[Experiment]:
        return list(import_module(f"evgrid.papers.{self.key}").reproduce(quick))


PAPERS = (
    Paper(
        "li2011",
        "Li, Cui, Negi, Franchetti and Ilić",
        "On-line Decentralized Charging of Plug-In Electric Vehicles in Power Systems",
    ),
    Paper(
        "gan2013",
        "Gan, Topcu and Low",
        "Optimal Decentralized Protocols for Electric Vehicle Charging",
    ),
    Paper(
        "chen2012",
        "Chen, Quek and Tan",
        "Optimal Charging of Electric Vehicles in Smart Grid: Characterization and Valley-Filling "
        "Algorithms",
    ),
    Paper(
        "yang2016",
        "Yang, Li, Han, He, Chen and Guan",
        "Distributed Control for Charging Multiple Electric Vehicles with Overload Limitation",
    ),
    Paper("malhotra2015", "Malhotra", "Distributed Algorithms for Electric Vehicle Charging"),
)


def find_paper(key: str) -> Paper:
    """The paper called `key`."""
    known = {paper.key: paper for paper in PAPERS}
    if key not in known:
        raise InputError(f"unknown paper '{key}'. {suggest(key, known)}")
    return known[key]
