"""The figures and tables of a reproduction, and the experiments that produce them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from io import BytesIO
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from evgrid.papers.claims import Claim

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True, eq=False)
class Exhibit:
    """Data under the `number` that the paper gives it. One that the paper lacks is "A1", "A2", …

    `data` is saved as CSV without its index, so all that matters stands in columns.
    """

    kind: ClassVar[str]
    number: str
    caption: str
    data: pd.DataFrame

    @property
    def label(self) -> str:
        return f"{self.kind} {self.number}"

    @property
    def stem(self) -> str:
        """The name of its files, such as figure-2.4."""
        return re.sub(r"[^a-z0-9.]+", "-", self.label.lower()).strip("-")

    @property
    def added(self) -> bool:
        """Whether this goes beyond the paper."""
        return self.number.startswith("A")

    def shows(self, claim: Claim) -> bool:
        """Whether the claim's place is this exhibit, or a panel of it."""
        return re.match(re.escape(self.label) + r"(?![\dIVX]|\.\d)", claim.where) is not None


@dataclass(frozen=True, eq=False)
class Table(Exhibit):
    """A table, shown on the page as it stands."""

    kind = "Table"


@dataclass(frozen=True, eq=False)
class Figure(Exhibit):
    """A figure. `draw(data, *axes)` is given one axes per panel, row by row.

    It draws from `data` alone, so the CSV file holds all that the picture shows.
    """

    kind = "Figure"
    draw: Callable[..., object]
    panels: tuple[int, int] = (1, 1)

    def plot(self) -> matplotlib.figure.Figure:
        """A new matplotlib figure in the shared style."""
        from evgrid.papers.style import canvas

        with canvas(*self.panels) as figure:
            self.draw(self.data, *figure.axes)
        return figure

    def pictures(self) -> dict[str, bytes]:
        """The PNG and PDF files, by suffix. They carry no date, so a rerun gives the same bytes."""
        from evgrid.papers.style import styled

        figure, files = self.plot(), {}
        with styled():
            for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                buffer = BytesIO()
                figure.savefig(buffer, format=suffix, metadata=metadata)
                files[suffix] = buffer.getvalue()
                # The layout is the slow part, and the first file has settled it.
                figure.set_layout_engine("none")
        return files


# One independent part of a reproduction. Experiments run side by side, in any order.
Experiment = Callable[[], Iterable[Claim | Exhibit]]
