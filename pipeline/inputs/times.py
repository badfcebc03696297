"""The times of a log, as loggers and spreadsheets write them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pathskel.common.arrays import Floats
from pathskel.pipeline.inputs.heads import bare, words

_DAY_S = 86_400.0
_TRIED_DATES = 20
_UNITS_S = dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3)
_UNITS_S |= {"us": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0}
_PACKED_DATE = re.compile(
    r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
    r"(?:[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)\.?(\d*)Z?)?"
)
_PACKED_CLOCK = re.compile(r"([01]?\d|2[0-3])([0-5]\d)([0-5]\d(?:[.,]\d+)?)")
# G-NetTrack writes 2024.01.31_09.00.00.
_CLOCK = re.compile(
    r"(?:^|[T _])([01]?\d|2[0-3])(?::|(?<=_\d\d)\.)(\d\d)(?:[:.](\d\d)(?:[.,:](\d+))?)?"
    r"(?![\d.:])(?:\s*([AP])M)?",
    re.IGNORECASE,
)


def seconds(cells: Sequence[str], head: str = "", dates: Sequence[str] | None = None) -> Floats:
    """Each time in seconds from some origin; NaN where it cannot be read.

    Args:
        cells: Numbers, times of day, dates, or dates with times.
        head: The column's head, which may give the unit of numbers.
        dates: The dates, if they have a column of their own.
    """
    which, distinct = pd.factorize(np.array(cells, object))
    distinct = np.array(_with_separators(list(distinct), head), object)
    numbers = np.fromiter(map(_number, distinct), float, len(distinct))
    if 2 * np.isfinite(numbers).sum() >= len(numbers):
        return np.asarray(numbers[which] * _unit_s(numbers[np.isfinite(numbers)], head))
    day_numbers: dict[str, int] = {}
    day, clock_s = np.empty(len(distinct), int), np.empty(len(distinct))
    for index, cell in enumerate(distinct):
        date, clock_s[index] = _date_and_clock_s(cell)
        day[index] = day_numbers.setdefault(date, len(day_numbers))
    times_s: Floats = clock_s[which]
    if np.isfinite(days_s := _dates_s(list(day_numbers))).any():
        return np.asarray(times_s + days_s[day[which]])
    times_s[np.array([bool(date) for date in day_numbers])[day[which]]] = np.nan
    if dates is not None and np.isfinite(days_s := seconds(dates, "date")).any():
        return times_s + days_s
    known = np.isfinite(times_s)
    times_s[known] = np.unwrap(times_s[known], period=_DAY_S)  # past midnight
    return times_s


def _with_separators(cells: list[str], head: str) -> list[str]:
    """`20240131095958` and NMEA's `095959` look like counts, but are a date and a time of day."""
    given = [cell for cell in cells if cell]
    if all(map(_PACKED_DATE.fullmatch, given)):
        return [_PACKED_DATE.sub(r"\1-\2-\3 \4:\5:\6.\7", it).rstrip(" :.") for it in cells]
    if bare(head).endswith("date"):
        return [re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1/\2/\3", cell) for cell in cells]
    if not all(map(_PACKED_CLOCK.fullmatch, given)) or {"s", "seconds", *_UNITS_S} & {*words(head)}:
        return cells
    # A count of seconds may pass for a clock, but then its steps are the more even as a count.
    counts = np.sort(list(map(_number, given)))
    clock_s = counts // 10_000 * 3600 + counts // 100 % 100 * 60 + counts % 100
    is_clock = any(cell.startswith("0") for cell in given) or (
        len(given) > 2 and np.ptp(np.diff(clock_s)) < np.ptp(np.diff(counts))
    )
    return [_PACKED_CLOCK.sub(r"\1:\2:\3", cell) for cell in cells] if is_clock else cells


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _unit_s(distinct: Floats, head: str) -> float:
    if named := [_UNITS_S[word] for word in words(head) if word in _UNITS_S]:
        return named[0]
    if len(distinct) < 2:
        return 1.0
    size, tick = np.median(distinct), np.median(np.diff(np.sort(distinct)))
    may_be_days = 20_000 < size < 80_000 or distinct.max() < 1  # a spreadsheet's date, or its time
    if may_be_days and (tick < 1e-3 or head.lower() == "date"):
        return _DAY_S
    # Counted from 1970, seconds have ten digits, milliseconds thirteen, and so on.
    return float(1e-3 ** ((np.log10(max(float(size), 1e9)) - 8) // 3))


def _date_and_clock_s(cell: str) -> tuple[str, float]:
    """The cell with its time of day set to midnight, or empty if it has no date; and that time."""
    if not (match := _CLOCK.search(cell)):
        return cell, 0.0 if cell else np.nan
    hours, minutes, whole, fraction, half = match.groups("")
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    date, zone = cell[: match.start()], cell[match.end() :]
    clock_s = 3600 * hour + 60 * int(minutes) + float(f"0{whole}.{fraction}")
    return date and f"{date} 00:00:00{zone}", clock_s


def _dates_s(dates: list[str]) -> Floats:
    """01/02 is read day first or month first, whichever keeps the log's dates closer together."""

    def reading_s(some: list[str], dayfirst: bool) -> Floats:
        with warnings.catch_warnings(action="ignore"):
            days = pd.to_datetime(
                some, errors="coerce", dayfirst=dayfirst, utc=True, format="mixed"
            )
        return np.asarray(
            (days - pd.Timestamp("1970-01-01", tz="UTC").as_unit("s")).total_seconds(), float
        )

    if np.isnan(reading_s(dates[:_TRIED_DATES], False)).all():  # failing on each would be slow
        return np.full(len(dates), np.nan)
    both_s = (reading_s(dates, dayfirst) for dayfirst in (False, True))
    return min(both_s, key=lambda days_s: np.nanmax(days_s) - np.nanmin(days_s))
