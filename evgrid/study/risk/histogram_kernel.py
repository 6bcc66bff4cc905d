"""Histograms of fixed size whose bins double in width until they span all that was seen.

Bin k holds the values in [k, k + 1) × width, and is stored at k modulo the number of bins. Widths
are powers of two, so the result does not depend on the order of the values.
"""

import numpy as np
from numpy.typing import NDArray

from evgrid.arrays import Floats
from evgrid.compiled import kernel

BINS = 512
FIRST_WIDTH = 2.0**-24


@kernel
def add_values(
    values: Floats, counts: NDArray[np.int32], width: Floats, least: Floats, most: Floats
) -> None:
    """Add `values`, days × series, to `counts`, series × bins. Only finite values count."""
    for series in range(values.shape[1]):
        for value in values[:, series]:
            if not np.isfinite(value):
                continue
            low, high = min(least[series], value), max(most[series], value)
            while np.floor(high / width[series]) - np.floor(low / width[series]) >= BINS:
                old = counts[series].copy()
                counts[series] = 0
                first = int(np.floor(least[series] / width[series]))
                for number in range(first, first + BINS):
                    counts[series, (number >> 1) % BINS] += old[number % BINS]
                width[series] *= 2
            counts[series, int(np.floor(value / width[series])) % BINS] += 1
            least[series], most[series] = low, high


@kernel
def quantiles(
    levels: Floats, counts: NDArray[np.int32], width: Floats, least: Floats, most: Floats
) -> Floats:
    """Levels × series: the middle of the bin in which each of the rising `levels` is reached."""
    found = np.full((len(levels), len(counts)), np.nan)
    for series in range(len(counts)):
        total = counts[series].sum()
        if total == 0:
            continue
        number, below = int(np.floor(least[series] / width[series])), 0
        for row in range(len(levels)):
            while below + counts[series, number % BINS] < levels[row] * total - 1e-9:
                below += counts[series, number % BINS]
                number += 1
            middle = (number + 0.5) * width[series]
            found[row, series] = min(max(middle, least[series]), most[series])
    return found
