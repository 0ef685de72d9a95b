"""The one error and the one warning that users see, and checks of plain arguments."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import stack
from pathlib import Path
from typing import Any

_LISTED_NAMES = 20
_LARGEST: Any = sys.float_info.max
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class WorkbenchError(ValueError):
    """Bad input. The message names the place and the remedy."""


class WorkbenchWarning(UserWarning):
    """An answer was given, but it deserves less trust than was asked for."""


def warn(message: str) -> None:
    """Warn at the caller's own line rather than at one of the library's."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    library = Path(__file__).parent
    inside = [Path(frame.filename).is_relative_to(library) for frame in stack(0)]
    warnings.warn(message, WorkbenchWarning, stacklevel=[*inside, False].index(False) + 1)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of raising them. Python's own filter is shared by all threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def unknown(kind: str, name: object, known: Iterable[str]) -> WorkbenchError:
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:_LISTED_NAMES]) + (", ..." if len(names) > _LISTED_NAMES else "")
    return WorkbenchError(f"unknown {kind} {name!r}.{hint} Known: {listed or 'none so far'}.")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Prefix any WorkbenchError raised inside with where it happened."""
    try:
        yield
    except WorkbenchError as error:
        error.args = (f"{where}: {error}",)
        raise


def finite(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not -_LARGEST <= value <= _LARGEST:
        raise WorkbenchError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise WorkbenchError(f"{name} must be above 0, not {value!r}.")
    return number


def confidence_level(value: object) -> float:
    level = finite("confidence", value)
    if not 0 < level < 1:
        raise WorkbenchError(f"confidence must lie between 0 and 1, such as 0.95, not {value!r}.")
    return level


def whole(name: str, value: object, least: int = 0) -> int:
    number = finite(name, value)
    if number != math.floor(number) or number < least:
        raise WorkbenchError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)
