"""read_log: from a file or a DataFrame to one row for each failure and each repair."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._errors import WorkbenchError, located, warn
from .cells import distinct
from .columns import Columns
from .events import Names, event_kinds, names_of, symbol_names
from .reading import Options, Reading, listed, option, quoted
from .sequence import Events, events_of_stops, in_sequence, units_of
from .sources import read_file
from .table import Table, table_of_frame
from .times import end_of_observation, read_times

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_ONLY_STATION = "system"


@dataclass(frozen=True)
class Log:
    events: pd.DataFrame
    unit: str | None
    origin: pd.Timestamp | None
    until: float
    failures: int
    """Before overlapping stops were joined."""
    has_durations: bool
    warnings: list[str]
    remarks: list[str]


def read_log(
    path_or_frame: Source,
    *,
    station: str | None = None,
    machine: str | None = None,
    time: str | None = None,
    event: str | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
    unit: str = "minutes",
    merge_overlaps: bool = False,
    failure: object | Iterable[object] = None,
    repair: object | Iterable[object] = None,
    duration_unit: str | None = None,
    origin: object = None,
    dayfirst: bool | None = None,
    timezone: str | None = None,
    repeated_hour: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_invalid: bool = False,
) -> pd.DataFrame:
    """Read a failure log from CSV, TSV, Excel, JSON or a DataFrame.

    The log has one row per event (`time` and `event`), or one per stop (`start`, and `end` or `duration`).
    The result has the columns time, station, machine (if the log names any) and event ("failure" or
    "repair"), in order of time. Its `attrs` hold the `unit`, the `origin` and `notes` on the reading.
    What is ambiguous raises WorkbenchError; a row is left out only with a warning that names it.

    Args:
        station, machine, time, event, start, end, duration: Column names, guessed where omitted. "" says
            that there is no such column.
        unit: What timestamps are turned into, from "milliseconds" to "weeks". Times that are numbers stay as
            they are, and are taken to be in this unit unless their header names another.
        merge_overlaps: Join the overlapping stops of a machine, or of a station whose machines are not named.
            Otherwise the first is an error and the second is kept.
        failure, repair: Your own word, or list of words, for each event.
        duration_unit: The unit of `duration`; by default the one in its header, or else that of the times.
        origin: The moment that becomes time 0; by default the first timestamp, or 0 for numbers.
        dayfirst: Whether 01/02/2024 is in February. Needed only where no date shows it.
        timezone: The zone of timestamps that have none, such as "Europe/Berlin", to allow for clock changes.
        repeated_hour: "first" or "second", for times in the hour that repeats when the clocks go back.
        decimal: "." or ",". Needed only where no number shows it.
        encoding: The code page of a file that is in neither Unicode nor Windows-1252.
        sheet: The sheet of a workbook, or the key of the list in a JSON object.
        skip_invalid: Leave out rows that cannot be read, with a warning, instead of raising.
    """
    keywords = {name: value for name, value in locals().items() if name != "path_or_frame"}
    log = load_log(path_or_frame, Options(**keywords))
    for message in log.warnings:
        warn(message)
    origin = None if log.origin is None else log.origin.isoformat()
    log.events.attrs = {"unit": log.unit, "origin": origin, "notes": [*log.warnings, *log.remarks]}
    return log.events


def load_log(source: Source, options: Options) -> Log:
    reading = Reading(options)
    if isinstance(source, pd.DataFrame):
        return _log_of(table_of_frame(source, reading), reading)
    if not isinstance(source, str | os.PathLike):
        raise WorkbenchError(f"give the path of a log or a DataFrame, not a {type(source).__name__}.")
    with located(os.fspath(source)):
        return _log_of(read_file(Path(source).expanduser(), reading), reading)


def _log_of(table: Table, reading: Reading) -> Log:
    columns = Columns(table, reading)
    columns.choose_times()
    table.reject_strays(reading)
    times = read_times(columns, table.separator, reading)
    event = columns["event"]
    if times.end is None and not event:
        raise _no_repairs(columns)
    fails = event_kinds(columns.cells[event], event, reading) if event else np.ones(len(times.start), bool)
    stations, machines, are_machines = _names(columns, reading)
    if reading.skipped.all():
        raise WorkbenchError(f"no row can be read. {reading.warnings[0]}")
    units, single = units_of(np.where(reading.skipped, -1, stations.codes), machines.codes)
    if times.end is None:
        rows = np.flatnonzero(~reading.skipped)
        events = Events(times.start[rows], fails[rows], units[rows], rows)
        if events.fails.all() and len(np.unique(events.unit)) < len(rows):
            raise _no_repairs(columns)
    else:
        if (running := ~fails & ~reading.skipped).any():
            reading.remarks.append(f"By column {quoted(event)}, {reading.places(running)} are not stops.")
        reading.skipped |= running
        events = events_of_stops(times.start, times.end, units, reading)
    if not (failures := int(events.fails.sum())):
        raise WorkbenchError(f"the log holds no failure; name your words for one with {option('failure')}.")
    events = in_sequence(events, single | are_machines, reading)
    frame = {"time": events.time + 0.0, "station": stations.texts(events.row)}
    if machines.names or "machine" in columns.given or columns["machine"] and columns["station"]:
        frame["machine"] = machines.texts(events.row)
    frame["event"] = np.array(["repair", "failure"], object)[events.fails.astype(int)]
    until = end_of_observation(times, float(events.time[-1]), reading)
    remarks = [columns.summary(), *reading.remarks]
    return Log(
        pd.DataFrame(frame),
        times.unit,
        times.origin,
        until,
        failures,
        bool(columns["duration"]),
        reading.warnings,
        remarks,
    )


def _names(columns: Columns, reading: Reading) -> tuple[Names, Names, bool]:
    """Each row's station and machine, and whether the stations are machines themselves."""
    nobody = Names(np.full(len(reading.rows), -1), [])
    event = columns["event"]
    symbols = symbol_names(columns.cells[event], reading) if event else None
    if symbols and not columns.given & {"station", "machine"}:
        return symbols[0], nobody if reading.options.machine == "" else symbols[1], False
    columns.choose_names()
    station, machine = columns["station"], columns["machine"]
    if name := station or (reading.options.station is None and machine):
        stations = names_of(*distinct(columns.cells[name]), reading)
        reading.reject(stations.codes < 0, lambda _: f"column {quoted(name)} is empty")
    else:
        stations = Names(nobody.codes + 1, [_ONLY_STATION])
    if machine and (name != machine or "machine" in columns.given):
        return stations, names_of(*distinct(columns.cells[machine]), reading, are_machines=True), False
    return stations, nobody, name == machine and bool(machine)


def _no_repairs(columns: Columns) -> WorkbenchError:
    return WorkbenchError(
        f"repair times are missing: column {quoted(columns['time'])} says when something failed, but none of "
        f"{listed(columns.cells, most=20)} is known to say when it ran again. Name such a column with "
        f"{option('end')} or {option('duration')}, or give rows for the repairs and name {option('event')}."
    )
