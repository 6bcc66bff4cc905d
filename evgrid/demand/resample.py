"""Lay a profile on the slots of a study, so that the energy in any span of time is kept."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from evgrid.arrays import Floats, Ints
from evgrid.demand.data_file import utc_note
from evgrid.demand.file_settings import date_seconds
from evgrid.demand.profile import Profile
from evgrid.demand.timeline import Timeline
from evgrid.errors import InputError
from evgrid.files.ceilings import check_size
from evgrid.files.times import DAY_S, as_index, as_seconds, spell, to_utc, to_wall

_LEAP_DAY_S = 59 * DAY_S


@dataclass(frozen=True, eq=False)
class Steps:
    """Curves that hold `values[i]` (NaN in a gap) from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: Floats
    values: Floats

    @property
    def span_s(self) -> float:
        return float(self.edges_s[-1] - self.edges_s[0])

    def means(self, starts_s: Floats, length_s: float) -> Floats:
        """The mean over each span, or NaN if it meets a gap. Past their ends the steps repeat."""
        starts_s = (starts_s - self.edges_s[0]) % self.span_s + self.edges_s[0]
        gaps = np.isnan(self.values)
        means = self._areas(np.nan_to_num(self.values), starts_s, length_s) / length_s
        if gaps.any():
            means[self._areas(gaps, starts_s, length_s) > 1e-3] = np.nan
        # A span inside one step takes its value exactly, free of the running sum's rounding.
        step = np.searchsorted(self.edges_s[1:-1], starts_s, "right")
        inside = starts_s + length_s <= self.edges_s[step + 1]
        means[inside] = self.values[step[inside]]
        return means

    def _areas(self, values: np.ndarray, starts_s: Floats, length_s: float) -> Floats:
        running = np.cumsum(values * np.diff(self.edges_s)[:, None], axis=0)

        def up_to(moments_s: Floats) -> Floats:
            turns, within_s = np.divmod(moments_s - self.edges_s[0], self.span_s)
            within_s += self.edges_s[0]
            step = np.searchsorted(self.edges_s[1:-1], within_s, "right")
            rest = values[step] * (self.edges_s[step + 1] - within_s)[:, None]
            return turns[:, None] * running[-1] + running[step] - rest

        return up_to(starts_s + length_s) - up_to(starts_s)


def clock_s(timeline: Timeline) -> Floats:
    """What the local clock shows at the start of each slot, in seconds since 1970."""
    return as_seconds(timeline.index.tz_localize(None))


def on_slots(
    profile: Profile,
    timeline: Timeline,
    notes: list[str] | None = None,
    *,
    amounts: bool = False,
    days_back: int = 0,
) -> Floats:
    """Slots × curves: the profile's mean in each slot. What was assumed is added to `notes`.

    With `amounts`, each row is an amount for its step (kWh) and the result a rate per hour (kW).
    `days_back` gives the same slots that many days earlier in the file.
    """
    check_size("slots x nodes", timeline.slots * len(profile.names), profile.path)
    said = list(profile.notes)
    slot_s, zone = timeline.slot_hours * 3600, timeline.start.tz
    starts_s = clock_s(timeline)
    steps = steps_of(profile, said, amounts=amounts, zone=zone)
    shift_s, repeats = 0.0, True
    if profile.times.calendar == "year":
        starts_s = _in_year(profile, steps, starts_s - days_back * DAY_S, days_back)
    else:
        shift_s, repeats = _shift(profile, steps, starts_s[0], starts_s[-1] + slot_s, said)
        shift_s -= days_back * DAY_S
        starts_s = starts_s + shift_s
    if days_back and not repeats and starts_s[0] < steps.edges_s[0]:
        raise InputError(f"{profile.path}: the file does not cover the days before the study.")
    if zone and not shift_s and not repeats and (utc_s := _instants(profile, zone)) is not None:
        # Instants tell the two passes of a repeated hour apart, which the clock cannot.
        exact = _steps(profile, utc_s, [], amounts)
        means = exact.means(as_seconds(timeline.index), slot_s)
    else:
        means = steps.means(starts_s, slot_s)
    for slot, curve in np.argwhere(np.isnan(means))[:1]:
        raise InputError(
            f"{profile.path}: {profile.names[curve]} has no value for the study's slot at "
            f"{timeline.index[slot]:%Y-%m-%d %H:%M}{_line_of_gap(profile, curve)}. Mend the file, "
            f"or set {profile.prefix}fill_gaps = true to bridge gaps with straight lines."
        )
    if notes is not None:
        notes.extend(note for text in said if (note := f"{profile.path.name}: {text}") not in notes)
    return means


def steps_of(
    profile: Profile, notes: list[str], *, amounts: bool = False, zone: object = None
) -> Steps:
    """The profile on the local clock: that of `zone`, if the file's own zone is known too."""
    wall_s, offset_s = profile.times.wall_s, profile.times.offset_s
    zoned = not np.isnan(offset_s).any()
    if zone and (zoned or profile.settings.timezone):
        if (utc_s := _instants(profile, zone)) is not None:
            wall_s = to_wall(utc_s, zone)
    elif zoned and not profile.settings.timezone:
        if np.ptp(offset_s) > 3600:
            wall_s = wall_s - offset_s + offset_s[0]
        if not offset_s.any():
            notes.append(utc_note(profile.prefix))
    return _steps(profile, wall_s, notes, amounts)


def _instants(profile: Profile, zone: object) -> Floats | None:
    times = profile.times
    if times.calendar != "dates":
        return None
    if not np.isnan(times.offset_s).any():
        return times.wall_s - times.offset_s
    zone = profile.settings.timezone or zone
    again = pd.Index(times.wall_s).duplicated()
    utc_s = np.where(again, to_utc(times.wall_s, zone, later=True), to_utc(times.wall_s, zone))
    # A file that ignores clock changes has rows at times that never were, and no repeated hour.
    regular = np.diff(np.sort(utc_s))
    return (
        utc_s
        if profile.settings.timezone or np.ptp(regular[:] if len(regular) else [0]) == 0
        else None
    )


def _steps(profile: Profile, moments_s: Floats, notes: list[str], amounts: bool) -> Steps:
    moments_s, values = _distinct(profile, moments_s, notes)
    lengths = np.diff(moments_s)
    usual_s = (profile.settings.step_minutes or 1440) * 60
    holes = np.zeros(len(lengths), bool)
    regular = True
    if len(lengths):
        kinds, counts = np.unique(np.round(lengths, 3), return_counts=True)
        usual_s = kinds[counts.argmax()]
        around = np.pad(lengths, 1)
        alike = (np.abs(lengths - around[:-2]) < 1) | (np.abs(lengths - around[2:]) < 1)
        regular = alike.mean() >= 0.6 and (len(lengths) >= 8 or len(kinds) == 1)
        holes = regular & (lengths > 1.5 * usual_s) & ~(alike & (lengths <= 3600))
    ending = profile.times.ending
    outer = lengths[:1] if ending else lengths[-1:]
    last_s = outer[0] if len(outer) and not (holes[0] if ending else holes[-1]) else usual_s
    covered_s = moments_s[-1] - moments_s[0]
    if profile.times.calendar == "cycle" and covered_s < DAY_S and not regular:
        # A list of the times at which a value changes: the last holds until the first comes again.
        last_s = DAY_S - covered_s
    edges_s = (
        np.append(moments_s[0] - last_s, moments_s)
        if ending
        else np.append(moments_s, moments_s[-1] + last_s)
    )
    at = np.flatnonzero(holes) + 1
    edges_s = np.insert(
        edges_s, at + ending, moments_s[at] - usual_s if ending else moments_s[at - 1] + usual_s
    )
    values = np.insert(values, at, np.nan, axis=0)
    if (
        len(values) > 1
        and profile.times.calendar != "dates"
        and covered_s % DAY_S == 0
        and usual_s < DAY_S
    ):
        # A day that runs from 00:00 to 24:00 names its first moment twice.
        edges_s, values = (edges_s[1:], values[1:]) if ending else (edges_s[:-1], values[:-1])
    if amounts:
        values = values / (np.diff(edges_s)[:, None] / 3600)
    return Steps(edges_s, _bridged(profile, edges_s, values, notes))


def _distinct(profile: Profile, moments_s: Floats, notes: list[str]) -> tuple[Floats, Floats]:
    """Sorted times, each once. Only the hour that the clocks repeat may have two values."""
    distinct_s, first, group = np.unique(moments_s, return_index=True, return_inverse=True)
    values = profile.values[first]
    if len(distinct_s) == len(moments_s):
        return distinct_s, values
    same = np.isclose(profile.values, values[group], rtol=1e-12, atol=0, equal_nan=True)
    rows = np.flatnonzero(~same.all(axis=1))
    for row in rows[~_at_clock_change(profile, moments_s[rows])][:1]:
        raise InputError(
            f"{profile.path}: lines {profile.lines[first[group[row]]]} and {profile.lines[row]} "
            "give different values for the same time. Remove one, or keep one series with "
            f'{profile.prefix}select = {{ COLUMN = "VALUE" }}.'
        )
    if len(rows):
        values[group[rows]] = (values[group[rows]] + profile.values[rows]) / 2
        notes.append("The hour that the clocks repeat has two values, and takes their mean.")
    return distinct_s, values


def _at_clock_change(profile: Profile, moments_s: Floats) -> np.ndarray:
    """Clocks change in the small hours of a Sunday in spring or autumn."""
    times = as_index(moments_s)
    likely = (times.dayofweek == 6) & (times.hour <= 3) & times.month.isin([3, 4, 9, 10, 11])
    return likely & (profile.times.calendar == "dates")


def _bridged(profile: Profile, edges_s: Floats, values: Floats, notes: list[str]) -> Floats:
    gaps = np.isnan(values)
    if not profile.settings.fill_gaps and gaps.any():
        skipped = (np.diff(edges_s) == 3600) & _at_clock_change(profile, edges_s[:-1])
        gaps &= (
            skipped & ~np.isin(edges_s[:-1] + profile.times.ending * 3600, profile.times.wall_s)
        )[:, None]
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    for curve in np.flatnonzero(gaps.any(axis=0) & ~np.isnan(values).all(axis=0)):
        known, gap = ~np.isnan(values[:, curve]), gaps[:, curve]
        values[gap, curve] = np.interp(middles_s[gap], middles_s[known], values[known, curve])
    if gaps.any() and profile.settings.fill_gaps:
        hours = np.diff(edges_s)[gaps.any(axis=1)].sum() / 3600
        notes.append(f"Gaps of {hours:g} hours in all were bridged with straight lines.")
    return values


def _shift(
    profile: Profile, steps: Steps, start_s: float, end_s: float, notes: list[str]
) -> tuple[float, bool]:
    """The whole days to add to the study's times to find them in the file, and if it repeats."""
    first_s, last_s = steps.edges_s[0], steps.edges_s[-1]
    dated, key = profile.times.calendar == "dates", f"{profile.prefix}replay_from"
    extent = f"{spell(first_s)} to {spell(last_s)}" if dated else f"{steps.span_s / 3600:g} hours"

    def covers(shift_s: float) -> bool:
        return first_s <= start_s + shift_s + 1e-3 and end_s + shift_s <= last_s + 1e-3

    def refuse(mend: str) -> InputError:
        return InputError(
            f"{profile.path}: the file covers {extent}"
            f"{'' if dated else ' from ' + spell(first_s)[-5:]}, which does not hold the study's "
            f"{spell(start_s)} to {spell(end_s)}. {mend}"
        )

    if abs(steps.span_s - DAY_S) < 1e-3:
        return 0.0, True
    if dated and profile.settings.replay_from:
        shift_s = date_seconds(profile.settings.replay_from) - start_s // DAY_S * DAY_S
        if not covers(shift_s):
            raise refuse(f"With {key} = {profile.settings.replay_from}, it runs outside the file.")
        return shift_s, False
    if dated and covers(0):
        return 0.0, False
    if dated and start_s < last_s and end_s > first_s:
        raise refuse(f"Change time.start or time.hours, or set {key} to a date of the file.")
    shifts = _same_date_shifts(start_s, first_s, last_s) if dated else []
    from_first = np.ceil((first_s - start_s) / DAY_S) * DAY_S
    shift_s = next(filter(covers, shifts), from_first)
    whole_days = abs(steps.span_s / DAY_S - round(steps.span_s / DAY_S)) < 1e-8
    if not covers(shift_s) and not whole_days:
        starts = "" if profile.times.columns else f", or set {profile.prefix}starts_at"
        raise refuse(f"Give whole days, which repeat, or shorten the study{starts}.")
    if dated:
        notes.append(
            f"The file covers {extent}, and not the study's dates. Its "
            f"{spell(start_s + shift_s)[:10]} plays on the study's first day ({key})."
        )
    if not covers(shift_s):
        notes.append("The study is longer than the file, which repeats.")
    return shift_s, not covers(shift_s) or (whole_days and not dated)


def _same_date_shifts(start_s: float, first_s: float, last_s: float) -> list[float]:
    """To the study's day and month in each year of the file, the latest first."""
    start, first, last = as_index(np.array([start_s, first_s, last_s]))
    years = range(last.year, first.year - 1, -1)
    return [(start + pd.DateOffset(year=year) - start).total_seconds() for year in years]


def _in_year(profile: Profile, steps: Steps, starts_s: Floats, days_back: int) -> Floats:
    """Seconds since 1 January. A file of 365 days plays 28 February twice in a leap year."""
    if profile.settings.replay_from:
        first_s = starts_s[0] // DAY_S * DAY_S + days_back * DAY_S
        starts_s = starts_s + date_seconds(profile.settings.replay_from) - first_s
    times = as_index(starts_s)
    within_s = (times.dayofyear.to_numpy() - 1) * DAY_S + starts_s % DAY_S
    extra_days: Ints = int(steps.span_s > 365.5 * DAY_S) - times.is_leap_year.astype(np.int64)
    within_s += np.where(within_s >= _LEAP_DAY_S, extra_days * DAY_S, 0)
    if steps.span_s < 365 * DAY_S and (
        within_s.min() < steps.edges_s[0] or within_s.max() >= steps.edges_s[-1]
    ):
        raise InputError(
            f"{profile.path}: the file does not cover the study's days of the year. Set "
            f"{profile.prefix}replay_from to a date that it does."
        )
    return within_s


def _line_of_gap(profile: Profile, curve: int) -> str:
    rows = np.flatnonzero(np.isnan(profile.values[:, curve]))
    return f" (the first empty one is on line {profile.lines[rows[0]]})" if len(rows) else ""
