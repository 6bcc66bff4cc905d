"""Sums over the cells of stays, with no temporary as large as the schedule."""

from evgrid.arrays import Floats, Ints
from evgrid.compiled import kernel


@kernel
def add_by_group(first: Ints, offset: Ints, cells: Floats, group: Ints, total: Floats) -> None:
    """Add each stay's cells to its group's column of `total`, which is slots × groups."""
    for stay in range(len(first)):
        if group[stay] >= 0:
            shift = first[stay] - offset[stay]
            for cell in range(offset[stay], offset[stay + 1]):
                total[cell + shift, group[stay]] += cells[cell]
