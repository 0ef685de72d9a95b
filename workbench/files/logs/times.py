"""The log's columns of times, on one axis and in one unit."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._errors import WorkbenchError
from .cells import cell_of, is_missing, sample
from .columns import Columns
from .numbers import decimal_mark, numbers, spelled_seconds
from .reading import Array, Reading, option, quoted
from .timestamps import CLOCK, NO_TIME, in_utc, is_timestamp, timestamps
from .vocabulary import DATES, SECONDS, header_role, header_unit, unit_named, words

DEFAULT_UNIT = "minutes"
_OPEN = {"open", "offen", "ongoing", "laufend", "pending", "still down"}
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(\d{4}|\d{6})?")
_UNIX_SECONDS = (6e8, 2.6e9)
_SPREADSHEET_DAYS = (32874, 54789)
"""Both ranges cover about 1990 to 2050."""
_SPREADSHEET_1970 = 25569
_LARGEST = 1e100


@dataclass
class Times:
    start: Array
    """Of each row's event or stop."""
    end: Array | None
    """NaN for a stop that is still open; None where rows are events."""
    unit: str | None
    origin: pd.Timestamp | None = None


def read_times(columns: Columns, separator: str, reading: Reading) -> Times:
    options = reading.options
    unit = None if options.unit is None else unit_named(options.unit)
    roles = [role for role in ("time", "start", "end") if columns[role]]
    names = [str(columns[role]) for role in roles]
    cells = np.stack([_with_date(columns, role) for role in roles], axis=1)
    duration = columns["duration"]
    if len(names) == 2 and _end_is_length(columns, cells):
        duration, names, cells = names[1], names[:1], cells[:, :1]
    lengths = [columns.cells[duration]] if duration else []

    first = sample(cells[:, 0])
    if first and all(_COMPACT.fullmatch(str(cell)) for cell in first):
        cells = np.vectorize(_spread_out, [object])(cells)
        first = sample(cells[:, 0])
    dated = 2 * sum(map(is_timestamp, first)) > len(first)
    decimal = decimal_mark(lengths if dated else [*cells.T, *lengths], separator, reading)
    instants: Array | None
    if dated:
        instants = _instants(cells, columns, reading)
    else:
        values, unit = _elapsed(cells, names, decimal, unit, reading)
        instants = _counted_dates(values, names[0], unit, reading)
    origin = None
    if instants is not None:
        unit = unit or DEFAULT_UNIT
        _check_cells(np.isnat(instants), cells, names, "a date and time", reading)
        origin = _origin(instants, reading)
        values = (instants - origin.to_datetime64()) / np.timedelta64(int(SECONDS[unit] * 1000), "ms")
    else:
        _check_cells(~(abs(values) < _LARGEST), cells, names, "a number or a date", reading)
        values = values - _number("origin", reading)
    if columns.may_be_swapped and len(names) == 2 and np.mean(values[:, 1] < values[:, 0]) > 0.5:
        raise WorkbenchError(
            f"column {quoted(names[1])} lies before {quoted(names[0])}. If the machine stopped and "
            f"started again then, give {option('start', names[1])} and {option('end', names[0])}."
        )
    times = Times(values[:, 0], values[:, 1] if len(names) == 2 else None, unit, origin)
    if duration:
        _add_lengths(times, duration, lengths[0], decimal, reading)
    reading.reject(
        times.start < 0,
        lambda row: f"{quoted(cells[row, 0])} is before time 0",
        f"Give an earlier {option('origin')}",
    )
    if times.end is not None:
        hint = (
            "Correct it"
            if options.timezone or not dated
            else f"If the clocks went back, give {option('timezone')}"
        )
        reading.reject(times.end < times.start, lambda _: "the stop ends before it starts", hint)
    return times


def _with_date(columns: Columns, role: str) -> Array:
    cells = columns.cells[str(columns[role])]
    if (dates := columns.date_for(role)) is None:
        return cells
    midnight = re.compile(r"[ T]00:00(:00(\.0+)?)?$")
    joined = (
        time if is_missing(time) else f"{midnight.sub('', str(day))} {time}"
        for day, time in zip(columns.cells[dates], cells, strict=True)
    )
    return np.array(list(joined), object)


def _spread_out(cell: object) -> object:
    """20240301 and 202403011230 are dates, not numbers."""
    compact = _COMPACT.fullmatch(str(cell).removesuffix(".0"))
    return f"{compact[1]} {compact[2] or '0000'}" if compact else cell


def _end_is_length(columns: Columns, cells: Array) -> bool:
    """A "repair time" is the moment of the repair in some logs and its length in others."""
    if "end" in columns.given or columns.may_be_swapped or header_role(str(columns["end"]))[1] > 2:
        return False
    ends = sample(cells[:, 1])
    if any(map(is_timestamp, ends)):
        return False
    if any(map(is_timestamp, sample(cells[:, 0]))):
        return True
    return bool(np.mean(numbers(cells[:, 1], ".") < numbers(cells[:, 0], ".")) > 0.5)


def _instants(cells: Array, columns: Columns, reading: Reading) -> Array:
    stamps = timestamps(cells, reading)
    if (
        cells.shape[1] == 2
        and columns.date_for("end")
        and columns.date_for("end") == columns.date_for("start")
    ):
        past_midnight = stamps.times[:, 1] < stamps.times[:, 0]
        stamps.times[past_midnight, 1] += np.timedelta64(1, "D")
        if past_midnight.any():
            reading.remarks.append(
                f"The stops in {reading.places(past_midnight)} were taken to end on the next day."
            )
    return in_utc(stamps, cells, reading)


def _elapsed(
    cells: Array, names: list[str], decimal: str, unit: str | None, reading: Reading
) -> tuple[Array, str | None]:
    """Times that are counted from some start, and their unit."""
    values = numbers(cells.ravel(), decimal).reshape(cells.shape)
    if np.isnan(values[:, 0]).mean() > 0.5:
        unit = unit or DEFAULT_UNIT
        seconds = spelled_seconds(cells.ravel(), decimal, "hours").reshape(cells.shape)
        of_day = (
            all(CLOCK.fullmatch(str(cell)) for cell in sample(cells[:, 0])) and not (seconds >= 86400).any()
        )
        if of_day and (np.diff(seconds[:, 0]) < 0).any():
            raise WorkbenchError(
                f"column {quoted(names[0])} holds times of day without dates; add a column of dates."
            )
        return seconds / SECONDS[unit], unit
    _refuse_rounded(values[:, 0], cells[:, 0], names[0])
    stated, *others = map(header_unit, names)
    if stated and others and others[0]:
        values[:, 1] *= SECONDS[others[0]] / SECONDS[stated]
    if stated and unit not in (None, DEFAULT_UNIT, stated):
        reading.warnings.append(
            f"The times stay in {stated}, as column {quoted(names[0])} has them, not in {unit}."
        )
    return values, stated or unit


def _refuse_rounded(values: Array, cells: Array, name: str) -> None:
    large = np.flatnonzero(values >= 1e11)
    if 2 * len(large) > len(values) and all(float(f"{value:.5e}") == value for value in values[large]):
        raise WorkbenchError(
            f"the timestamps in column {quoted(name)} were rounded to six digits, as in "
            f"{quoted(cells[large[0]])}. Excel does that when it saves long numbers in scientific "
            "notation, and the times of the events are lost. Export the log again from its source, "
            "with that column as text."
        )


def _counted_dates(values: Array, name: str, unit: str | None, reading: Reading) -> Array | None:
    """Unix time and a spreadsheet's day numbers are dates, unless the header or the user names their unit."""
    starts = values[:, 0][~np.isnan(values[:, 0])]
    if not len(starts) or header_unit(name):
        return None
    if _SPREADSHEET_DAYS[0] <= starts.min() and starts.max() <= _SPREADSHEET_DAYS[1] and unit != "days":
        if not DATES & set(words(name)):
            reading.warnings.append(
                f"The numbers in column {quoted(name)} were taken as they are. If they are a "
                f"spreadsheet's dates, give {option('unit', 'days')}."
            )
            return None
        kind, micros = "a spreadsheet's dates", np.round((values - _SPREADSHEET_1970) * 86400e3) * 1e3
    else:
        scales = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
        low, high = _UNIX_SECONDS
        fitting = [
            tick
            for tick, scale in scales.items()
            if low * scale <= starts.min() <= starts.max() <= high * scale
        ]
        if fitting in ([], [unit]):
            return None
        kind, micros = f"Unix time in {fitting[0]}", np.round(values * (1e6 / scales[fitting[0]]))
    reading.remarks.append(f"The numbers in column {quoted(name)} were read as {kind}.")
    valid = abs(micros) < 8e15
    return np.where(valid, np.where(valid, micros, 0).astype(np.int64).astype(NO_TIME.dtype), NO_TIME)


def _check_cells(unread: Array, cells: Array, names: list[str], expected: str, reading: Reading) -> None:
    for position, name in enumerate(names):
        _check_column(
            unread[:, position], cells[:, position], name, expected, reading, may_be_open=position == 1
        )


def _check_column(
    unread: Array, cells: Array, name: str, expected: str, reading: Reading, may_be_open: bool
) -> None:
    rows = np.flatnonzero(unread)
    if may_be_open:
        rows = rows[[not (is_missing(cell) or str(cell).lower() in _OPEN) for cell in cells[rows]]]
    reading.reject(
        rows,
        lambda row: (
            f"column {quoted(name)} is empty"
            if cells[row] == ""
            else f"{quoted(cells[row])} in column {quoted(name)} is not {expected}"
        ),
    )


def _origin(instants: Array, reading: Reading) -> pd.Timestamp:
    if reading.options.origin is not None:
        return _moment("origin", reading)
    starts = instants[~reading.skipped, 0]
    return pd.Timestamp(starts.min() if len(starts) else 0)


def _moment(name: str, reading: Reading) -> pd.Timestamp:
    """An option that is a date."""
    given, aside = getattr(reading.options, name), Reading(reading.options, row_word="the option")
    aside.number_rows(np.array([name]))
    cell = np.array([[cell_of(given)]], object)
    stamp = timestamps(cell, aside)
    moment = in_utc(stamp, cell, aside)[0, 0]
    if np.isnat(moment):
        raise WorkbenchError(f"{name} must be a date such as '2024-03-01 06:00', not {quoted(given)}.")
    return pd.Timestamp(moment)


def _number(name: str, reading: Reading) -> float:
    """An option that is a time in a log of numbers."""
    given = getattr(reading.options, name)
    number = 0.0 if given is None else numbers(np.array([cell_of(given)], object), ".")[0]
    if not abs(number) < _LARGEST:
        raise WorkbenchError(f"the log's times are numbers, so {name} must be one too, not {quoted(given)}.")
    return number


def end_of_observation(times: Times, last: float, reading: Reading) -> float:
    if reading.options.until is None:
        return last
    if times.origin is None:
        until = _number("until", reading) - _number("origin", reading)
    else:
        until = (_moment("until", reading) - times.origin).total_seconds() / SECONDS[str(times.unit)]
    if until < last:
        raise WorkbenchError(f"until, {quoted(reading.options.until)}, lies before the log's last event.")
    return until


def _add_lengths(times: Times, name: str, cells: Array, decimal: str, reading: Reading) -> None:
    given = reading.options.duration_unit
    own = header_unit(name) if given is None else unit_named(given)
    lengths = numbers(cells, decimal)
    plain = ~np.isnan(lengths)
    seconds = spelled_seconds(cells[~plain], decimal, own or "hours")
    if not own and plain.any() and times.origin is not None:
        reading.remarks.append(
            f"Column {quoted(name)} was taken to be in {times.unit}; if not, give {option('duration_unit')}."
        )
    if not own and any(re.fullmatch(r"\d+:\d\d", str(cell)) for cell in sample(cells)):
        reading.warnings.append(
            f"Column {quoted(name)} was read as hours:minutes; for minutes:seconds give "
            f"{option('duration_unit', 'minutes')}."
        )
    if times.unit is None and (own or not np.isnan(seconds).all()):
        times.unit = DEFAULT_UNIT if own is None else own
        reading.remarks.append(f"The starts were taken to be in {times.unit}; if not, give {option('unit')}.")
    unit = times.unit or DEFAULT_UNIT
    lengths[lengths > _LARGEST] = np.nan
    lengths *= SECONDS[own or unit] / SECONDS[unit]
    lengths[~plain] = seconds / SECONDS[unit]
    _check_column(np.isnan(lengths), cells, name, "a duration", reading, may_be_open=True)
    times.end = _snapped(times.start + lengths, times.start)


def _snapped(ends: Array, starts: Array) -> Array:
    """0.1 + 0.2 is not 0.3, yet a stop that ends as the next begins must not overlap it."""
    known = np.sort(starts)
    slack = 4 * np.spacing(abs(ends))
    nearest = known[np.minimum(np.searchsorted(known, ends - slack), len(known) - 1)]
    return np.where(abs(nearest - ends) <= slack, nearest, ends)
