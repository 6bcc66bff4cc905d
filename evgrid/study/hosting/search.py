"""Which penetrations to try, and what their verdicts add up to. Risk may fall as well as rise."""

import math
from collections.abc import Callable, Mapping


def scan(step: float) -> list[float]:
    """Every `step` up to 1, and 1 itself."""
    return [min(round(index * step, 9), 1.0) for index in range(1, math.ceil(1 / step - 1e-9) + 1)]


def search(
    holds: Callable[[float], bool], holds_at_zero: bool, step: float, resolution: float
) -> dict[float, bool]:
    """The verdict at every step of the scan, and at those that narrow down its first failure."""
    verdicts = {0.0: holds_at_zero} | {share: holds(share) for share in scan(step)}
    while True:
        good, bad = first_failure(verdicts)
        if good is None or bad is None:
            return verdicts
        # A capacity below the resolution is still worth one digit.
        unit = resolution if bad > resolution else resolution / 10
        middle = round(round((good + bad) / 2 / unit) * unit, 9)
        if not good < middle < bad:
            return verdicts
        verdicts[middle] = holds(middle)


def first_failure(verdicts: Mapping[float, bool]) -> tuple[float | None, float | None]:
    """The lowest penetration that fails, after the highest one below it. Either may be None."""
    bad = min((share for share, held in verdicts.items() if not held), default=None)
    return max((share for share in verdicts if bad is None or share < bad), default=None), bad
