"""Processor time, which other work on the machine disturbs less than it does the clock."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

_T = TypeVar("_T")


def timed(work: Callable[..., _T], /, *arguments: Any, **options: Any) -> tuple[_T, float]:
    """The work's answer, and the seconds that it took."""
    started = time.process_time()
    answer = work(*arguments, **options)
    return answer, time.process_time() - started


def least_seconds(work: Callable[[], object], rounds: int = 3) -> float:
    """The shortest of several rounds; the first may have to load compiled code."""
    return min(timed(work)[1] for _ in range(rounds))
