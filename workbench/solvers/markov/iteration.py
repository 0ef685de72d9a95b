"""The stationary distribution of a large chain, by accelerated cycles of aggregation.

Small steps do not show that an iteration has converged: on a nearly decomposable chain it may only have
stalled. So two copies run from starts that give every set of states a different weight. A copy that
stalls remembers its start, and the two go on disagreeing; their difference is the measure of the error.
"""

import math

import numpy as np
from scipy import sparse

from ..._jit import Array
from .accuracy import NEGLIGIBLE, ROUNDING, Effort, Estimate
from .aggregation import FLOOR, Hierarchy, smooth

_SAFETY = 50  # the error is stated as this many times the difference of the copies
_TRUSTED = 1e-4  # a larger difference says nothing about the error
_MEMORY = 6  # earlier cycles that acceleration combines
_PATIENCE = 150  # cycles without halving the difference before giving up
_SETTLED = 0.5  # lumps are chosen anew until no logarithm of a probability moves more than this


class _Copy:
    """An iterate with Anderson's acceleration, applied to logarithms so that it stays positive."""

    def __init__(self, shares: Array) -> None:
        self.shares = shares / shares.sum()
        self.step = np.zeros(len(shares), np.float32)
        """By how much the last cycle changed each logarithm."""
        # Differences need few digits, and these are the largest arrays after the rates.
        self._step_changes, self._result_changes = np.zeros((2, _MEMORY, len(shares)), np.float32)
        self._jump = np.zeros(len(shares), np.float32)
        self._cycles = 0

    def forget(self) -> None:
        self._cycles = 0

    def advance(self, hierarchy: Hierarchy) -> None:
        before = self.shares.copy()
        hierarchy.improve(self.shares)
        step = np.log((self.shares + NEGLIGIBLE) / (before + NEGLIGIBLE)).astype(np.float32)
        if self._cycles:
            slot, kept = (self._cycles - 1) % _MEMORY, min(self._cycles, _MEMORY)
            self._step_changes[slot], self._result_changes[slot] = step - self.step, step + self._jump
            changes = self._step_changes[:kept]
            gram = (changes @ changes.T).astype(float)
            norms = np.sqrt(gram.diagonal()) + 1e-30
            weights = np.linalg.lstsq(gram / np.outer(norms, norms), changes @ step / norms, rcond=1e-6)[0]
            self._jump = np.clip((-weights / norms).astype(np.float32) @ self._result_changes[:kept], -2, 2)
            self.shares *= np.exp(self._jump, dtype=float)
            np.maximum(self.shares / self.shares.sum(), FLOOR, out=self.shares)
        else:
            self._jump[:] = 0
        self.step = step
        self._cycles += 1


def iterate(rates: sparse.csc_array, most_cycles: float, effort: Effort) -> Estimate:
    count = rates.shape[0]
    # Under so heavy a tail a few states outweigh the rest of any set, however large.
    copies = _Copy(np.ones(count)), _Copy((1 - np.random.default_rng(0).random(count)) ** -2)
    for copy in copies:
        smooth(rates, copy.shares, 4)
    first, second = (copy.shares for copy in copies)
    target = max(effort.tolerance / (4 * _SAFETY), 64 * ROUNDING)
    cycle, best, best_cycle, lumped_at = 0, math.inf, 0, None
    while True:
        if lumped_at is None or (cycle & (cycle - 1) == 0 and _apart(first, lumped_at).max() > _SETTLED):
            hierarchy = None  # frees its memory first
            hierarchy, lumped_at = Hierarchy(rates, first), first.copy()
            for copy in copies:
                copy.forget()
        for copy in copies:
            copy.advance(hierarchy)
        cycle += 1
        doubt = np.maximum(_apart(first, second), np.maximum(*(np.abs(copy.step) for copy in copies)))
        worst = float(doubt.max())
        if worst < best / 2:
            best, best_cycle = worst, cycle
        in_time = effort.goes_on(math.log(max(best, target)) / math.log(target), "aggregation")
        if worst <= target or cycle >= min(most_cycles, best_cycle + _PATIENCE) or not in_time:
            break
    effort.work["cycles"] += cycle
    relative = _SAFETY * max(worst, 64 * ROUNDING) if worst < _TRUSTED else math.inf
    return Estimate(first, relative * (first + NEGLIGIBLE))


def _apart(first: Array, second: Array) -> Array:
    return np.abs(np.log((first + NEGLIGIBLE) / (second + NEGLIGIBLE)))
