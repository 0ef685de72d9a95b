"""One reading of a log: what the user asked for, and what the reader has to say in return."""

import shlex
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import WorkbenchError

Array = NDArray[Any]
_LISTED = 8


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_log`. A `unit` of None leaves plain numbers without one."""

    station: str | None = None
    machine: str | None = None
    time: str | None = None
    event: str | None = None
    start: str | None = None
    end: str | None = None
    duration: str | None = None
    unit: str | None = None
    merge_overlaps: bool = False
    failure: object = None
    repair: object = None
    duration_unit: str | None = None
    origin: object = None
    dayfirst: bool | None = None
    timezone: str | None = None
    repeated_hour: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_invalid: bool = False
    until: object = None
    """The end of the observation, spelled like the log's times. `read_log` has neither this nor the next."""
    merge_stations: bool = False
    """Join overlapping stops where a station's machines are not named, but refuse those of one machine."""


@dataclass
class Reading:
    options: Options
    warnings: list[str] = field(default_factory=list)
    """Rows that were left out, and guesses that could change a number."""
    remarks: list[str] = field(default_factory=list)
    """How the file was understood."""
    rows: Array = field(default_factory=lambda: np.empty(0, int))
    """Each row's number, as a spreadsheet or an editor shows it."""
    row_word: str = "row"
    skipped: Array = field(default_factory=lambda: np.empty(0, bool))

    def number_rows(self, rows: Array) -> None:
        self.rows, self.skipped = rows, np.zeros(len(rows), bool)

    def place(self, index: int) -> str:
        return f"{self.row_word} {self.rows[index]}"

    def places(self, indices: Array) -> str:
        numbers = np.unique(self.rows[indices])
        return f"{self.row_word}{'s' * (len(numbers) > 1)} {listed(numbers, str)}"

    def reject(self, invalid: Array, problem: Callable[[int], str], remedy: str = "Correct it") -> None:
        """Refuse these rows, given as a mask or as indices; or leave them out, if the user allows that."""
        indices = np.flatnonzero(invalid) if invalid.dtype == bool else np.unique(invalid)
        indices = indices[~self.skipped[indices]]
        if not len(indices):
            return
        message = f"{self.place(indices[0])}: {problem(indices[0])}"
        if len(indices) > 1:
            message += f" (likewise {self.places(indices[1:])})"
        if not self.options.skip_invalid:
            raise WorkbenchError(
                f"{message}. {remedy}, or leave such rows out with {option('skip_invalid', True)}."
            )
        self.warnings.append(f"Left out {message}.")
        self.skipped[indices] = True


def option(name: str, value: object = "") -> str:
    """An option as Python and the command line spell it."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{name}=True ({flag})"
    return f"{name}={value!r} ({flag} {shlex.quote(str(value))})" if value else f"{name}= ({flag})"


def quoted(cell: object) -> str:
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[Any], spell: Callable[[Any], str] = quoted, most: int = _LISTED) -> str:
    items = list(items)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(spell, items[:most])) + more
