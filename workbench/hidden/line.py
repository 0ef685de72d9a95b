"""Line: repairable machines in series, of which a log may name only the station."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from .._errors import WorkbenchError, located, positive
from ..net.distributions import Distribution, as_distribution
from .line_simulation import simulate_events


@dataclass(frozen=True)
class Machine:
    """Works for a `life` of operating time, then takes a `repair` that makes it as good as new."""

    life: Any
    repair: Any

    def __post_init__(self) -> None:
        for part in ("life", "repair"):
            with located(part):
                object.__setattr__(self, part, as_distribution(getattr(self, part)).resolved({}))


class Line:
    """Stations of machines, both in order, upstream first."""

    def __init__(self, stations: Mapping[str, Mapping[str, Machine]], stops_upstream: bool = True) -> None:
        if not stations:
            raise WorkbenchError("give stations as {station: {machine: wb.Machine(life=..., repair=...)}}.")
        self._stations = {name: MappingProxyType(dict(machines)) for name, machines in stations.items()}
        self.stops_upstream = stops_upstream

    @property
    def stations(self) -> Mapping[str, Mapping[str, Machine]]:
        return MappingProxyType(self._stations)

    def simulate(self, until: float, seed: int | None = None) -> pd.DataFrame:
        """A log with columns time, station, machine and event ("failure" or "repair")."""
        names = np.array([(s, m) for s, machines in self._stations.items() for m in machines], object)
        events = simulate_events(
            self._delays(), self.stops_upstream, positive("until", until), np.random.default_rng(seed)
        )
        station, machine = names[events.law // 2].T
        event = np.array(["failure", "repair"], object)[events.law % 2]
        return pd.DataFrame({"time": events.time, "station": station, "machine": machine, "event": event})

    def _delays(self) -> list[Distribution]:
        machines = [machine for station in self._stations.values() for machine in station.values()]
        return [delay for machine in machines for delay in (machine.life, machine.repair)]
