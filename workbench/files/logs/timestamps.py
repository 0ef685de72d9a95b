"""Dates and times of day, in any common spelling.

Cells that differ only in their digits have the same layout. One pattern match finds a layout's fields, and
the digits of all its cells are then read at once.
"""

import functools
import re
import zoneinfo
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._errors import WorkbenchError
from .reading import Array, Reading, option, quoted
from .vocabulary import folded

CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?| uhr)?", re.IGNORECASE)
NO_TIME = np.datetime64("NaT", "us")
_MONTHS = [
    "january januar janner",
    "february februar",
    "march marz maerz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september",
    "october oktober",
    "november",
    "december dezember",
]
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
}
_ZONE_HOURS |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONE_HOURS |= {"pst": -8, "pdt": -7, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+)?"
_YEAR = r"(?P<year>0000|00)"
_NAME = r"(?P<name>[^\W\d_]{3,9})\.?"
_TIME = (
    r"(?:(?:t|_|,?\s+(?:at |um |- )?)(?P<hour>00?)[:.](?P<minute>00)"
    r"(?:[:.](?P<second>00)(?:[.,](?P<fraction>0+))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?|uhr)?)?\s*(?P<zone>[a-z]{1,4})?"
    r"(?(hour)\s*(?:(?P<sign>[-+−])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?)(?:\[[\w/]+\])?"
)
_LAYOUTS = [
    re.compile(_WEEKDAY + layout)
    for layout in (
        r"(?P<year>0000)(?P<mark>[-/.])(?P<month>00?)(?P=mark)(?P<day>00?)" + _TIME,
        r"(?P<day>00?)\. ?(?P<month>00?)\. ?" + _YEAR + _TIME,
        r"(?P<first>00?)(?P<mark>[-/])(?P<middle>00?)(?P=mark)" + _YEAR + _TIME,
        r"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/ ]?" + _NAME + r"[-/, ]*" + _YEAR + _TIME,
        _NAME + r"[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]+" + _YEAR + _TIME,
        _NAME
        + r" +(?P<day>00?) (?P<hour>00):(?P<minute>00):(?P<second>00) (?:(?P<zone>[a-z]+) )?(?P<year>0000)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)[t _]"
        r"(?P<hour>00):?(?P<minute>00):?(?P<second>00)?(?P<zone>z)?",
    )
]
_ZEROS = str.maketrans("123456789\xa0\u202f", "000000000  ")
_LONGEST = 80
_ORDER_OPTIONS = "give dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_FIELDS = ("year", "month", "day", "first", "middle", "hour", "minute", "second", "micro", "offset", "zoned")


class Stamps(NamedTuple):
    times: Array
    """NaT where a cell is no timestamp; in UTC where it is `zoned`."""
    zoned: Array


@functools.lru_cache(maxsize=4096)
def _layout(shape: str) -> re.Match[str] | None:
    lowered = shape.lower()
    if len(shape) > _LONGEST or len(lowered) != len(shape):
        return None
    for layout in _LAYOUTS:
        if match := layout.fullmatch(lowered):
            parts = match.groupdict()
            if (not parts.get("name") or _month(parts["name"])) and (parts["zone"] or "z") in _ZONE_HOURS:
                return match
    return None


def _month(name: str) -> int:
    start = folded(name)
    months = enumerate(_MONTHS, start=1)
    return next((number for number, names in months if any(n.startswith(start) for n in names.split())), 0)


def is_timestamp(cell: object) -> bool:
    return isinstance(cell, str) and _layout(cell.translate(_ZEROS)) is not None


def is_date(cell: object) -> bool:
    """Whether it is a day without a time, which Excel stores as midnight."""
    return is_timestamp(cell) and not re.search(r":(?!00)|[ T](?!00)\d\d?:", str(cell))


def _layout_groups(texts: Array) -> Iterator[tuple[Array, re.Match[str]]]:
    joined = "\0".join(text if isinstance(text, str) and "\0" not in text else "" for text in texts)
    codes, shapes = pd.factorize(np.array(joined.translate(_ZEROS).split("\0"), object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for rows, shape in zip(groups, shapes, strict=True):
        if match := _layout(shape):
            yield rows, match


def _fields(texts: Array, match: re.Match[str]) -> dict[str, Array | int]:
    width, parts = len(match.string), match.groupdict()
    letters = np.frombuffer("".join(texts).encode("ascii", errors="replace"), np.uint8).reshape(-1, width)

    def digits(name: str, most: int = 4) -> Array:
        begin, end = match.span(name) if parts.get(name) else (0, 0)
        end = min(end, begin + most)
        return (letters[:, begin:end] - ord("0")) @ 10 ** np.arange(end - begin)[::-1]

    fields: dict[str, Array | int] = {name: digits(name) for name in _FIELDS[:8]}
    if len(parts["year"]) == 2:
        fields["year"] += np.where(digits("year") < 69, 2000, 1900)
    if parts.get("name"):
        fields["month"] = _month(parts["name"])
    if parts.get("half"):
        fields["hour"] = np.where(digits("hour") > 12, 99, digits("hour") % 12 + 12 * (parts["half"] == "p"))
    fields["micro"] = digits("fraction", 6) * 10 ** max(6 - len(parts.get("fraction") or ""), 0)
    offset = (60 * digits("zone_hour") + digits("zone_minute")) * (1 if parts.get("sign") == "+" else -1)
    fields["offset"] = offset if parts.get("sign") else 60 * _ZONE_HOURS[parts["zone"] or "z"]
    fields["zoned"] = bool(parts.get("sign") or parts["zone"])
    return fields


def timestamps(cells: Array, reading: Reading) -> Stamps:
    """`cells` has a row for each of the log's and a column for each of its columns of times."""
    texts = cells.ravel()
    fields = {name: np.zeros(len(texts), np.int32) for name in _FIELDS}
    for rows, match in _layout_groups(texts):
        for name, values in _fields(texts[rows], match).items():
            fields[name][rows] = values
    year, month, day, first, middle, hour, minute, second, micro, offset, zoned = fields.values()
    if first.any():
        _check_year_is_last(year[first > 0], first[first > 0], texts[first > 0][0], reading)
        days, months = (first, middle) if _is_dayfirst(first, middle, cells, reading) else (middle, first)
        day, month = day + days, month + months
    begun = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = begun.astype("datetime64[D]") + (day - 1)
    valid = (
        (year >= 1700) & (year <= 2250) & (month >= 1) & (month <= 12) & (date.astype(begun.dtype) == begun)
    )
    valid &= (minute < 60) & (second <= 60) & (60 * hour + minute <= 1440)
    since_midnight = ((60 * hour.astype(np.int64) + minute - offset) * 60 + second) * 10**6 + micro
    times = np.where(valid, date + since_midnight.astype("timedelta64[us]"), NO_TIME)
    return Stamps(times.reshape(cells.shape), (valid & (zoned > 0)).reshape(cells.shape))


def _check_year_is_last(year: Array, first: Array, example: str, reading: Reading) -> None:
    """In 24/03/01 the year may come first; then the last number changes more often than the first."""
    if (
        reading.options.dayfirst is None
        and np.ptp(year) > np.ptp(first)
        and not re.search(r"\d[-/]\d{4}", example)
    ):
        raise WorkbenchError(
            f"dates such as {quoted(example)} seem to begin with the year; write it with four digits. "
            f"If the year is last, {_ORDER_OPTIONS}."
        )


def _is_dayfirst(first: Array, middle: Array, cells: Array, reading: Reading) -> bool:
    if reading.options.dayfirst is not None:
        return reading.options.dayfirst

    def example(mask: Array) -> str:
        index = int(np.argmax(mask))
        return f"{quoted(cells.flat[index])} in {reading.place(index // cells.shape[1])}"

    days, months = (first > 12) & (middle <= 12), (middle > 12) & (first <= 12)
    if days.any() and months.any():
        raise WorkbenchError(
            f"{example(days)} has the day first, but {example(months)} the month; {_ORDER_OPTIONS}."
        )
    if not days.any() and not months.any() and (doubtful := (first != middle) & (first <= 12)).any():
        raise WorkbenchError(
            f"{example(doubtful)} is ambiguous: no date shows whether the day or the month comes "
            f"first; {_ORDER_OPTIONS}."
        )
    return bool(days.any())


def zone_of(reading: Reading) -> zoneinfo.ZoneInfo | None:
    if (name := reading.options.timezone) is None:
        return None
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise WorkbenchError(
            f"unknown time zone {quoted(name)}; give one such as 'Europe/Berlin' or 'UTC'."
        ) from None


def in_utc(stamps: Stamps, cells: Array, reading: Reading) -> Array:
    """Times whose differences are true across clock changes, as far as the log or the user names a zone."""
    local = ~np.isnat(stamps.times) & ~stamps.zoned
    if (zone := zone_of(reading)) is None:
        if local.any() and stamps.zoned.any():
            row, column = np.argwhere(local)[0]
            raise WorkbenchError(
                f"{reading.place(row)}: {quoted(cells[row, column])} has no time zone, though other "
                f"times have; give it with {option('timezone')}, such as Europe/Berlin."
            )
        if local.any():
            reading.remarks.append(
                f"The times have no zone; give {option('timezone')} to allow for clock changes."
            )
        return stamps.times
    wall = pd.DatetimeIndex(stamps.times.ravel())
    readings = [
        wall.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT").tz_convert(None)
        for summer in (True, False)
    ]
    earlier, later = np.sort(
        [np.where(local, r.to_numpy().reshape(local.shape), stamps.times) for r in readings], axis=0
    )
    lost = local & np.isnat(earlier)
    reading.reject(
        lost.any(axis=1),
        lambda row: (
            f"{quoted(cells[row][lost[row]][0])} does not exist in {zone}, whose clocks went forward then"
        ),
    )
    return np.asarray(np.where(_second_pass(earlier, later, cells, reading), later, earlier))


def _second_pass(earlier: Array, later: Array, cells: Array, reading: Reading) -> Array:
    """Which times belong to the second pass through the hour that repeats when clocks go back."""
    choice = reading.options.repeated_hour
    if choice not in (None, "first", "second"):
        raise WorkbenchError(f"repeated_hour must be 'first' or 'second', not {choice!r}.")
    doubtful = earlier < later
    second = np.zeros_like(doubtful)
    if cells.shape[1] == 2:  # a stop cannot end before it starts
        backwards = doubtful.all(axis=1) & (earlier[:, 1] < earlier[:, 0])
        second[backwards, 1], doubtful[backwards] = True, False
    else:  # in a log that is in order, the step back shows where the clocks changed
        times, rows = earlier[:, 0], np.flatnonzero(doubtful)
        steps = np.flatnonzero(times[1:] < times[:-1]) + 1
        days = times[steps].astype("datetime64[D]")
        if (doubtful[steps, 0] & doubtful[steps - 1, 0]).all() and len(set(days)) == len(days):
            for step in steps:
                night = rows[abs(times[rows] - times[step]) < np.timedelta64(3, "h")]
                second[night[night >= step]], doubtful[night] = True, False
    if doubtful.any() and choice is None:
        row, column = np.argwhere(doubtful)[0]
        raise WorkbenchError(
            f"{reading.place(row)}: {quoted(cells[row, column])} is ambiguous, since the clocks went "
            "back that night. Add its offset, such as +02:00, or give repeated_hour='first' or "
            "'second' (--repeated-hour)."
        )
    return second | (doubtful & (choice == "second"))
