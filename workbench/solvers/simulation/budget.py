"""What one call of a simulator may spend and has spent, and its seeds."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..._progress import Report, unreported
from .batch import Batch, Experiment

_STEPS_A_SECOND = 1e7  # a slow machine's pace


@dataclass
class Budget:
    seconds: float
    seed: int
    report: Report = unreported
    started: float = field(default_factory=time.perf_counter)
    events: int = 0
    _streams: int = 0
    _counted_from: float = field(default_factory=time.perf_counter)

    def begin(self, experiment: Experiment) -> None:
        """Start counting once the kernel is compiled, so that a first call has as much time as any other."""
        Batch(experiment, self.stream(), None).run(lambda: True, most_steps=1)
        self._counted_from = time.perf_counter()

    @property
    def used(self) -> float:
        return (time.perf_counter() - self._counted_from) / self.seconds

    @property
    def steps(self) -> float:
        """The budget as work. Limits in these terms give the same answer on any machine."""
        return self.seconds * _STEPS_A_SECOND

    def stream(self) -> np.random.SeedSequence:
        """A new source of seeds, independent of all earlier ones."""
        self._streams += 1
        return np.random.SeedSequence(self.seed, spawn_key=(self._streams,))

    def pilot(self, status: str, until_share: float) -> Callable[[], bool]:
        """The `go_on` for a batch that prepares the estimate."""

        def go_on() -> bool:
            self.report(self.used, status)
            return self.used < until_share

        return go_on
