"""The time and memory that one call may use."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from numba.core import event

from ..._errors import positive, whole
from ..._progress import Report, progress

stopwatch = time.perf_counter if sys.platform == "win32" else time.thread_time
"""Times a step. Processor time ignores other programs, but Windows counts it too coarsely."""


class OverBudget(Exception):
    """The work in hand was given up. The message completes "the answer was not found ..."."""


@dataclass
class Budget:
    max_states: int
    status: str
    _end: float
    _report: Report
    _compiling: event.TimingListener

    def deadline(self) -> float:
        """On the clock of time.perf_counter. Compiling is free, so that the first call fares as any other."""
        return self._end + (self._compiling.duration if self._compiling.done else 0.0)

    def check(self, share: float, seconds_needed: float = 0.0) -> None:
        """Report progress, which lets the user cancel, and give up if the time will not do."""
        self._report(share, self.status)
        if time.perf_counter() + seconds_needed > self.deadline():
            raise OverBudget("within max_seconds")

    def check_size(self, states: float) -> None:
        if states > self.max_states:
            raise OverBudget(f"with max_states={self.max_states:,} combinations of marking and ages")


@contextmanager
def budgeted(max_seconds: float, max_states: int) -> Iterator[Budget]:
    seconds = max_seconds if max_seconds == math.inf else positive("max_seconds", max_seconds)
    states, compiling = whole("max_states", max_states, least=1), event.TimingListener()
    with progress("Proxels") as report, event.install_listener("numba:compiler_lock", compiling):
        yield Budget(states, "", time.perf_counter() + seconds, report, compiling)
