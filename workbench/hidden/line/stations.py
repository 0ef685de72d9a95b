"""A line's log, taken apart by station.

A machine neither fails nor ages while one downstream of it is down, and the log shows when a downstream
station is. So each station's operating time is known, and the stations are independent given the log. Machine
m's failure is transition 2m and its repair 2m + 1.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._errors import WorkbenchError, located, unknown, warn
from ..._jit import Array
from ..._progress import Report
from ...net.distributions import Distribution
from ...net.statespace import StateSpace
from ..automaton import NONE, Automaton, Steps, make_steps
from ..lattice import Forward, Lattice, coarsening
from ..records import Record, position_of

EVENTS = ("failure", "repair")
PARTS = ("life", "repair")
LOG_COLUMNS = ("time", "station", "event")

_MOST_MARKINGS = 200_000


class StationLog(NamedTuple):
    """One station's events in order. The clocks have one more reading, at the end of the log."""

    rows: Array
    times: Array
    operating: Array
    repairs: Array
    machines: Array
    """NONE where the log does not say."""
    objections: list[tuple[int, str]]
    """The first rows that are impossible whatever the delays, with the reason."""

    @property
    def most_down(self) -> int:
        return int(np.cumsum(1 - 2 * self.repairs).max(initial=0))

    def steps(self, instant: float) -> Steps:
        transitions = np.where(self.machines == NONE, NONE, 2 * self.machines + self.repairs)
        down_at_start = (self.times[:-1] == 0) & (self.repairs == 0)
        return make_steps(
            self.times, self.operating, self.repairs, transitions, self.rows, instant, down_at_start
        )


class Station(NamedTuple):
    """A station with its part of each log."""

    name: str
    machines: list[str]
    automaton: Automaton
    logs: list[StationLog]
    records: list[Steps]
    resolution: float | None
    report: Report

    def forward(self, *, keep: bool = False, quiet: bool = False) -> tuple[Lattice, list[Forward]]:
        lattice = Lattice(self.automaton, self.resolution, self.report)
        with located(f"station {self.name!r}"):
            passes = [lattice.forward(record, keep=keep) for record in self.records]
        for text in () if quiet else coarsening(self.resolution, lattice.resolution):
            warn(f"Station {self.name!r}: {text}")
        return lattice, passes


def refuse_impossible(stations: Sequence[Station], records: Sequence[Record]) -> None:
    """Raise for the earliest row of the first log that cannot be explained."""
    passes = [station.forward(quiet=True)[1] for station in stations]
    for index, record in enumerate(records):
        objections = [each for station in stations for each in station.logs[index].objections]
        reason = "its machine is not in a state for it, or no delay that is running can end then"
        objections += [(row, reason) for own in passes if (row := own[index].impossible_row) is not None]
        record.refuse(objections)


def station_logs(
    stations: Mapping[str, Mapping[str, Any]], stops_upstream: bool, log: Record
) -> list[StationLog]:
    """Upstream first."""
    station, repairs = log.codes("station", stations), log.codes("event", EVENTS)
    labels, cells = log.cells("machine")
    times = np.append(log.times, log.until)
    by_station = np.split(
        np.argsort(station, kind="stable"), np.cumsum(np.bincount(station, minlength=len(stations)))
    )
    down_downstream, logs = np.zeros(len(times), np.int64), []
    for index, names in reversed(list(enumerate(map(list, stations.values())))):
        own = by_station[index]
        machines = _machines(log, own, labels[own], cells, names)
        order = _possible_order(times[own], repairs[own], machines, len(names), stops_upstream)
        own, machines = own[order], machines[order]
        readings, down = np.append(own, len(station)), np.cumsum(1 - 2 * repairs[own])
        problems = {
            "it is a repair, but nothing in its station is down": down < 0,
            "it is a failure, but every machine of its station is down already": down > len(names),
        }
        operating = times
        if stops_upstream:
            operating = operating_time(times, down_downstream)
            reason = "it is a failure while a station downstream is down (see stops_upstream=False)"
            problems[reason] = (repairs[own] == 0) & _stopped(
                log.times, own, down_downstream, repairs * (station > index)
            )
            down_downstream[1:] += np.cumsum((1 - 2 * repairs) * (station == index))
        objections = [(int(log.rows[own][rows][0]), why) for why, rows in problems.items() if rows.any()]
        logs.append(
            StationLog(
                log.rows[own], times[readings], operating[readings], repairs[own], machines, objections
            )
        )
    return logs[::-1]


def operating_time(times: Array, down_before: Array) -> Array:
    """The time so far in which nothing was down, given how many were down just before each of `times`."""
    return np.cumsum(np.diff(times, prepend=0) * (down_before <= 0))


def _stopped(times: Array, own: Array, down_before: Array, repairs: Array) -> Array:
    """Whether something downstream is down throughout an event's instant, in whatever order its rows are."""
    first, end = np.searchsorted(times, times[own], "left"), np.searchsorted(times, times[own], "right")
    repaired = np.append(0, np.cumsum(repairs))
    return down_before[first] > repaired[end] - repaired[first]


def _machines(log: Record, own: Array, labels: Array, cells: list[Any], names: list[str]) -> Array:
    distinct, inverse = np.unique(labels, return_inverse=True)
    positions = [NONE if label == NONE else position_of(cells[label], names) for label in distinct]
    machines = np.array(positions, np.int64)[inverse]
    for stranger in np.flatnonzero((machines == NONE) & (labels != NONE))[:1]:
        problem = unknown("machine of this station", cells[labels[stranger]], map(str, names))
        raise log.error(log.rows[own[stranger]], problem)
    return machines if len(names) > 1 else np.zeros_like(machines)


def _possible_order(times: Array, repairs: Array, machines: Array, count: int, stops_upstream: bool) -> Array:
    """Rows with equal times keep their order, except that one which cannot come next waits for the others."""
    if not (np.diff(times) == 0).any():
        return np.arange(len(times))
    repair, machine = repairs.tolist(), machines.tolist()
    order, down, known = [], 0, set[int]()

    def can_come(row: int, pending: list[int]) -> bool:
        if repair[row]:
            return down > 0 and (machine[row] == NONE or machine[row] in known or down > len(known))
        if machine[row] == NONE or not stops_upstream:
            return down < count and machine[row] not in known
        stops_another = count > 1 and any(
            not repair[other] and NONE < machine[other] < machine[row] for other in pending
        )
        return down < count and machine[row] > max(known, default=NONE) and not stops_another

    for _, group in itertools.groupby(range(len(times)), times.tolist().__getitem__):
        pending = list(group)
        while pending:
            row = next((row for row in pending if len(pending) == 1 or can_come(row, pending)), pending[0])
            pending.remove(row)
            order.append(row)
            down += 1 - 2 * repair[row]
            if repair[row]:
                known = set() if machine[row] == NONE else known - {machine[row]}
            elif machine[row] != NONE:
                known.add(machine[row])
    return np.array(order)


def duration_table(
    stations: Mapping[str, Mapping[str, Any]], stops_upstream: bool, record: Record
) -> pd.DataFrame:
    logs = station_logs(stations, stops_upstream, record)
    objections = [each for log in logs for each in log.objections]
    columns: dict[str, list[Array]] = {
        name: [] for name in ("station", "machine", "part", "duration", "censored")
    }
    for (station, names), log in zip(stations.items(), logs, strict=True):
        for row in log.rows[log.machines == NONE][:1]:
            raise record.error(
                row, "the machine is not named, so its durations are hidden; use fit or decode."
            )
        for machine, name in enumerate(names):
            own = np.append(np.flatnonzero(log.machines == machine), len(log.rows))
            is_repair = np.arange(len(own)) % 2
            stopped = (
                np.append(0, np.cumsum((1 - 2 * log.repairs) * (log.machines > machine))) * stops_upstream
            )
            wrong = (log.repairs[own[:-1]] != is_repair[:-1]) | ((is_repair == 0) & (stopped[own] > 0))[:-1]
            objections += [
                (row, "its machine is not in a state for it") for row in log.rows[own[:-1]][wrong][:1]
            ]
            lives, repairs = (
                np.diff(clock[own], prepend=0)
                for clock in (operating_time(log.operating, stopped), log.times)
            )
            cells = (
                station,
                name,
                np.array(PARTS, object)[is_repair],
                np.where(is_repair, repairs, lives),
                (own == own[-1]) | ((log.times[own] == 0) & (is_repair == 0)),
            )
            for column, cell in zip(columns.values(), cells, strict=True):
                column.append(cell if isinstance(cell, np.ndarray) else np.full(len(own), cell, object))
    record.refuse(objections)
    return pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})


def station_automaton(
    delays: Sequence[Distribution], stops_upstream: bool, logs: Sequence[StationLog]
) -> Automaton:
    """A marking is the set of machines that are down; only those that these logs may need are built."""
    count = len(delays) // 2
    markings = _markings(count, logs)
    index = {marking: position for position, marking in enumerate(markings)}
    first_firing, transitions, targets = [0], [], []
    for marking in markings:
        first_running = max(marking, default=0) if stops_upstream else 0
        for machine in sorted(marking | set(range(first_running, count))):
            transitions.append(2 * machine + (machine in marking))
            targets.append(index.get(marking ^ {machine}, NONE))
        first_firing.append(len(transitions))
    reached = np.array(targets)
    outcomes = sparse.csr_array(
        (
            np.ones((reached != NONE).sum()),
            reached[reached != NONE],
            np.append(0, np.cumsum(reached != NONE)),
        ),
        shape=(len(reached), len(markings)),
    )
    unused = np.zeros(0)
    space = StateSpace(
        unused, len(markings), np.eye(1, len(markings))[0], unused, np.array(first_firing),
        np.array(transitions), np.ones(len(transitions)), outcomes, unused,
    )  # fmt: skip
    is_life = np.arange(len(delays)) % 2 == 0
    return Automaton(
        space, tuple(delays), np.tile(np.eye(2), (count, 1)), np.ones(len(delays), bool), is_life
    )


def _markings(count: int, logs: Sequence[StationLog]) -> list[frozenset[int]]:
    if all((log.machines != NONE).all() for log in logs):
        visited = (
            itertools.accumulate(log.machines.tolist(), lambda down, m: down ^ {m}, initial=frozenset[int]())
            for log in logs
        )
        return list(dict.fromkeys(itertools.chain.from_iterable(visited)))
    sizes = range(min(max(log.most_down for log in logs), count) + 1)
    if sum(math.comb(count, size) for size in sizes) > _MOST_MARKINGS:
        raise WorkbenchError(
            f"with {sizes[-1]} of its {count} machines down at once, there are too many ways to choose them; "
            "split the station, or name the machine in every row."
        )
    return [frozenset(down) for size in sizes for down in itertools.combinations(range(count), size)]
