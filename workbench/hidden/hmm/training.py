"""Baum-Welch and Viterbi training."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ..._progress import Report
from . import passes
from .inputs import Sequences, Tables
from .runs import Runs

_NEGLIGIBLE = 1e-100
"""A probability that falls below this becomes 0; it would only force the passes onto logarithms."""
_ROUNDING = 1e-13
_SETTLED_GROWTH = 1.001


class Trained(NamedTuple):
    tables: Tables
    log_likelihoods: list[float]
    converged: bool


class Training:
    """The sequences, and which probabilities may change."""

    def __init__(self, sequences: Sequences, tables: Tables, free: Tables, report: Report) -> None:
        self.free = free
        self._sequences, self._initial, self._report = sequences, tables, report
        self._runs = Runs(sequences.chain(tables))
        self._share, self._status = 0.0, ""

    def announce(self, share: float, status: str) -> None:
        self._share, self._status = share, status

    def expected_counts(self, tables: Tables) -> tuple[float, Tables]:
        likelihood, counts = self._runs.expected_counts(self._sequences.chain(tables), self._still_working)
        start, transitions = counts.moves
        return likelihood, Tables(start.sum(axis=0, keepdims=True), transitions, counts.emissions.T)

    def baum_welch(self, tolerance: float, max_iterations: int) -> Trained:
        tables, history = self._initial, []
        for iteration in range(max_iterations):
            self.announce(iteration / max_iterations, f"iteration {iteration + 1}")
            likelihood, counts = self.expected_counts(tables)
            history.append(likelihood)
            before, tables = tables, self._reestimated(tables, counts)
            # A tiny probability that is still multiplying has not yet shown in the likelihood.
            growing = any(
                (new > _SETTLED_GROWTH * old).any() for new, old in zip(tables, before, strict=True)
            )
            if _gain_to_come(history) <= tolerance and not growing:
                return Trained(before, history, True)
        return Trained(tables, [*history, self._log_likelihood(tables)], False)

    def viterbi(self, max_iterations: int) -> Trained:
        tables, history = self._initial, [self._log_likelihood(self._initial)]
        for iteration in range(max_iterations):
            self.announce(iteration / max_iterations, f"iteration {iteration + 1}")
            before, tables = tables, self._reestimated(tables, self._path_counts(tables))
            if all(np.allclose(new, old, _ROUNDING, 0) for new, old in zip(tables, before, strict=True)):
                return Trained(before, history, True)
            history.append(self._log_likelihood(tables))
        return Trained(tables, history, False)

    def _still_working(self, share: float, status: str) -> None:
        self._report(self._share, self._status)

    def _log_likelihood(self, tables: Tables) -> float:
        return self._runs.log_likelihood(self._sequences.chain(tables), self._still_working)

    def _path_counts(self, tables: Tables) -> Tables:
        path = passes.best_path(self._sequences.chain(tables), self._still_working)
        firsts = self._sequences.firsts
        moved = np.delete(np.arange(len(path)), firsts)
        counts = Tables(*map(np.zeros_like, tables))
        np.add.at(counts.start[0], path[firsts], 1)
        np.add.at(counts.transitions, (path[moved - 1], path[moved]), 1)
        np.add.at(counts.emissions, (path, self._sequences.symbol_at), 1)
        return counts

    def _reestimated(self, tables: Tables, counts: Tables) -> Tables:
        return Tables(*map(reestimated, tables, counts, self.free))


def reestimated(table: Array, counts: Array, free: Array) -> Array:
    """Share out each row's free probability by its counts. A row without any stays as it is."""
    totals = (counts * free).sum(axis=1, keepdims=True)
    shares = counts * free / np.where(totals > 0, totals, 1)
    shares[shares < _NEGLIGIBLE] = 0
    return np.where(free & (totals > 0), shares * (table * free).sum(axis=1, keepdims=True), table)


def _gain_to_come(history: list[float]) -> float:
    """The last gain and all later ones, if they go on shrinking by the same factor (Aitken)."""
    if len(history) < 3:
        return math.inf
    earlier, last = np.diff(history[-3:])
    if last <= _ROUNDING * (1 + abs(history[-1])):
        return 0.0
    return last / (1 - last / earlier) if last < earlier else math.inf
