"""Checks of what users hand to an HMM."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ..._errors import WorkbenchError, located, unknown
from ..._jit import Array
from .kernels import Chain
from .passes import Impossible, logarithm

_SUM_TOLERANCE = 1e-6
_START, _TRANSITION = range(2)


class Tables(NamedTuple):
    """One number for each probability of an HMM. `start` has one row, so that all three are alike."""

    start: Array
    transitions: Array
    emissions: Array


def checked_tables(start: Any, transitions: Any, emissions: Any) -> Tables:
    tables = Tables(
        _distributions("start", start, 1),
        _distributions("transitions", transitions, 2),
        _distributions("emissions", emissions, 2),
    )
    states = tables.start.shape[1]
    if tables.transitions.shape != (states, states) or len(tables.emissions) != states:
        raise WorkbenchError(
            f"start has {states} states, so transitions must be {states} by {states} and emissions need a "
            f"row for each state; their shapes are {tables.transitions.shape} and {tables.emissions.shape}."
        )
    return tables


def _distributions(name: str, given: Any, dimensions: int) -> Array:
    wanted = f"{name} must be a {'list' if dimensions == 1 else 'matrix'} of probabilities"
    try:
        table = np.array(given, float)
    except (TypeError, ValueError):
        raise WorkbenchError(f"{wanted}: numbers only, in rows of equal length.") from None
    if table.ndim != dimensions or not table.size:
        raise WorkbenchError(f"{wanted}, not of shape {table.shape}.")
    if len(wrong := np.argwhere(~((table >= 0) & (table <= 1 + _SUM_TOLERANCE)))):
        raise WorkbenchError(f"{wanted}, but {name}{wrong[0].tolist()} is {table[tuple(wrong[0])]}.")
    table = np.atleast_2d(table)
    sums = table.sum(axis=1)
    for row in np.flatnonzero(abs(sums - 1) > _SUM_TOLERANCE):
        place = name if dimensions == 1 else f"row {row} of {name}"
        raise WorkbenchError(f"{place} sums to {sums[row]:.9g}, not 1; divide it by its sum.")
    return table / sums[:, None]


def free_entries(tables: Tables, fixed: str | Iterable[str]) -> Tables:
    """Which probabilities training may change: those above 0 and not named, if their row has two such."""
    free = Tables(*(table > 0 for table in tables))
    for entry in [fixed] if isinstance(fixed, str) else fixed:
        parts = re.fullmatch(r"(\w+)(?:\[(\d+(?:,\d+)?)\])?", str(entry).replace(" ", ""))
        if not parts or parts[1] not in Tables._fields:
            raise unknown("table to hold fixed", entry, Tables._fields)
        mask = free.start[0] if parts[1] == "start" else getattr(free, parts[1])
        try:
            mask[tuple(map(int, parts[2].split(","))) if parts[2] else ...] = False
        except IndexError:
            raise WorkbenchError(f"fixed: {entry!r} is outside {parts[1]}, of shape {mask.shape}.") from None
    return Tables(*(mask & (mask.sum(axis=1, keepdims=True) > 1) for mask in free))


class Sequences:
    """One or several sequences of symbols, end to end. Each begins with a move from any state to `start`."""

    def __init__(self, given: Any, symbols: int) -> None:
        self.several = _holds_sequences(given)
        parts = []
        for index, part in enumerate(given if self.several else [given]):
            with located(f"sequence {index}" if self.several else "symbols"):
                parts.append(_sequence(part, symbols))
        self.symbol_at = np.concatenate(parts) if self.several else parts[0]
        self.firsts = np.cumsum([0, *map(len, parts[:-1])])
        self.move_at = np.full(len(self.symbol_at), _TRANSITION, np.int32)
        self.move_at[self.firsts] = _START

    def chain(self, tables: Tables) -> Chain:
        moves = np.stack(np.broadcast_arrays(tables.start, tables.transitions))
        return Chain(logarithm(moves), logarithm(tables.emissions.T), self.move_at, self.symbol_at)

    @contextmanager
    def naming_the_impossible(self) -> Iterator[None]:
        try:
            yield
        except Impossible as error:
            index = np.searchsorted(self.firsts, error.step, side="right") - 1
            place = f"position {error.step - self.firsts[index]}" + f" of sequence {index}" * self.several
            raise WorkbenchError(
                f"symbol {self.symbol_at[error.step]} at {place} (counting from 0) is impossible: no state "
                "that the model can be in there emits it. Check the record, or the zeros in the tables."
            ) from None


def _holds_sequences(given: Any) -> bool:
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given.ndim == 2 and len(given) > 0 and given.shape[1] > 1
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        return False
    parts_have_lengths = hasattr(given[0], "__len__") and not isinstance(given[0], str)
    return parts_have_lengths and not all(np.shape(part) == (1,) for part in given)


def _sequence(given: Any, symbols: int) -> Array:
    wanted = f"give a sequence of whole numbers from 0 to {symbols - 1}, one for each column of emissions"
    try:
        values = np.asarray(given)
        values = values.astype(float) if values.dtype == object else values
    except (TypeError, ValueError):
        raise WorkbenchError(f"{wanted}.") from None
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise WorkbenchError(f"{wanted}, not {values.dtype.name} values of shape {values.shape}.")
    if not len(values):
        raise WorkbenchError(f"it is empty; {wanted}.")
    if values.dtype.kind == "f" or values.min() < 0 or values.max() >= symbols:
        for position in np.flatnonzero(~np.isin(values, np.arange(symbols))):
            raise WorkbenchError(f"position {position} holds {values[position]}; {wanted}.")
    # The kernels are compiled for one kind of array, and a read-only one is another kind.
    return np.require(values, np.int64, ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE", "ENSUREARRAY"])
