"""A log cut into spells: the lives and the repairs of each unit.

A unit is a machine, or a whole station where the log does not name the machine in every row.
"""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from ..._jit import Array
from ...files.logs.events import natural
from ...hidden.line.stations import operating_time

Durations = tuple[Array, Array]
"""The lengths of spells, and which of them are censored."""


class Spells:
    """The events unit by unit, failures and repairs taking turns; stops that overlap are one."""

    def __init__(self, events: pd.DataFrame, until: float) -> None:
        station = events["station"]
        machine = events["machine"] if "machine" in events else pd.Series(None, events.index, object)
        machine = machine.where(machine.notna().groupby(station).transform("all"), "")
        codes, pairs = pd.MultiIndex.from_arrays([station, machine]).factorize()
        order = sorted(range(len(pairs)), key=lambda code: [*map(natural, pairs[code])])
        self.units: list[tuple[str, str]] = [pairs[code] for code in order]
        """Station and machine; the machine is "" for a whole station."""
        self.names = [f"{station}/{machine}" if machine else station for station, machine in self.units]
        self.until = until

        unit, fails = np.argsort(order)[codes], (events["event"] == "failure").to_numpy()
        depth = pd.Series(2 * fails - 1).groupby(unit).cumsum().to_numpy()
        turns = np.flatnonzero(depth == fails)
        self._unit, self._fails, self._time = unit[turns], fails[turns], events["time"].to_numpy()[turns]
        self._own = np.split(np.argsort(self._unit, kind="stable"), np.cumsum(np.bincount(self._unit))[:-1])
        self._readings = np.append(self._time, until)
        self.first = float(self._time[0])

    def repairs(self, unit: int) -> Durations:
        return self._between(self._readings, unit, first=0)

    def lives(self, unit: int, clock: Array, starts_new: bool) -> Durations:
        """The time before the first failure is a life only if the unit was new at time 0."""
        durations, censored = self._between(clock, unit, first=1)
        if starts_new and self._time[self._own[unit][0]] > 0:
            return np.append(clock[self._own[unit][0]], durations), np.append(False, censored)
        return durations, censored

    def _between(self, clock: Array, unit: int, first: int) -> Durations:
        own = self._own[unit]
        durations = np.diff(clock[np.append(own, -1)])[first::2]
        censored = np.arange(len(own))[first::2] == len(own) - 1
        kept = ~censored | (durations > 0)
        return durations[kept], censored[kept]

    def clock(self, halting: Array) -> Array:
        """At each event and at the end, the time for which none of the `halting` units has been down."""
        return operating_time(self._readings, self._down_before(halting)) if halting.any() else self._readings

    def _down_before(self, units: Array) -> Array:
        return np.append(0, np.cumsum((2 * self._fails - 1) * units[self._unit]))

    def failures_while_halted(self, units: Array, halting: Array) -> int:
        """How often `units` fail strictly within the stops of `halting` ones."""
        down = self._down_before(halting)
        times = self._time[self._fails & units[self._unit]]
        repaired = np.append(0, np.cumsum(~self._fails & halting[self._unit]))
        first, end = np.searchsorted(self._time, times, "left"), np.searchsorted(self._time, times, "right")
        return int(np.sum(down[first] > repaired[end] - repaired[first]))

    def ranking(self, since: float) -> pd.DataFrame:
        """What was observed, most downtime first. A stop that is still open counts up to the end."""
        downtime = np.array([self.repairs(unit)[0].sum() for unit in range(len(self.units))])
        with np.errstate(invalid="ignore"):
            table = pd.DataFrame(
                {
                    "name": self.names,
                    "stops": np.bincount(self._unit[self._fails]),
                    "downtime": downtime,
                    "share": downtime / downtime.sum(),
                    "availability": 1 - downtime / (self.until - since),
                }
            )
        return table.sort_values("downtime", ascending=False, kind="stable")

    def overlaps(self) -> tuple[int, float, float]:
        """Failures while another unit is down: their number, that expected of independent units, and the
        chance of so few."""
        everyone = np.ones(len(self.units), bool)
        all_up = self.clock(everyone)[-1] - self.first
        ranking = self.ranking(self.first)
        up = self.until - self.first - ranking["downtime"]
        expected = float((ranking["stops"] * (1 - all_up / up[up > 0])).sum())
        seen = self.failures_while_halted(everyone, everyone)
        return seen, expected, float(pdtr(seen, max(expected, 0)))
