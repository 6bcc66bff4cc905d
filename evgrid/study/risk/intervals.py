"""Confidence intervals with the day as the independent unit."""

import numpy as np
from numpy.typing import ArrayLike

from evgrid.arrays import Floats

CONFIDENCE = 0.95


def binomial(
    events: ArrayLike, days: ArrayLike, confidence: float = CONFIDENCE
) -> tuple[Floats, Floats]:
    """The exact interval of Clopper and Pearson (1934). No event gives 0 and an upper bound."""
    from scipy.special import betaincinv

    seen = np.asarray(events, float)
    unseen, tail = np.asarray(days) - seen, (1 - confidence) / 2
    low = np.where(seen > 0, betaincinv(seen, unseen + 1, tail), 0.0)
    return low, np.where(unseen > 0, betaincinv(seen + 1, unseen, 1 - tail), 1.0)


def slot_share(
    total: ArrayLike, squares: ArrayLike, days: int, slots: int
) -> tuple[Floats, Floats, Floats]:
    """A share of slots and its interval, from the sum and the sum of squares of daily counts.

    The slots of a day are not independent, so this is the binomial interval at the effective
    sample size of Korn and Graubard (1998). Where nothing varies, each day counts once. A few
    short events cannot rule out a rare long one, so the upper end is at least that of no event.
    """
    mean = np.asarray(total) / days
    share = mean / slots
    variance = (np.asarray(squares) / days - mean**2) / slots**2
    varies = variance > 1e-15
    per_day = np.where(varies, share * (1 - share) / np.where(varies, variance, 1), 1)
    effective = days * per_day.clip(1, slots)
    low, high = binomial(share * effective, effective)
    return share, low, np.maximum(high, binomial(0, days)[1])


def interval(estimate: ArrayLike, low: ArrayLike, high: ArrayLike) -> dict[str, float]:
    """One estimate as a summary holds it."""
    values = np.array([estimate, low, high], float).tolist()
    return dict(zip(("estimate", "low", "high"), values, strict=True))


def probability(events: int, days: int) -> dict[str, float]:
    """The probability of an event that `events` of `days` days had."""
    return interval(events / days, *binomial(events, days))
