"""The fast path for long runs of one symbol.

A run is cut into blocks of 1, 2, 4, ... steps, and each block becomes a single step of a shorter chain.
With b the symbol's emissions, the move of a block twice as long is G diag(b) G, so a run of length n
costs about log2(n) steps. Nothing is approximated.
"""

from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ..._progress import Report
from . import passes
from .kernels import Chain, Counts, find_runs

_BLOCK_COST = 16
"""In plain steps, since blocks mostly need logarithms."""
_DOUBLING_COST = 500
"""In plain steps; each state adds the cost of a block."""
_LARGEST_DOUBLING = 2**24
"""Numbers in memory at once."""


class _Doubling(NamedTuple):
    half: int
    symbol: int
    whole: int


class Runs:
    """Where a chain's runs are. It serves every chain with the same steps, whatever its tables."""

    def __init__(self, chain: Chain) -> None:
        self._doublings: list[_Doubling] = []
        steps, (symbols, states) = len(chain.symbol_at), chain.emissions.shape
        firsts = np.empty(steps // (2 * _BLOCK_COST) + 1, np.int64)
        firsts = firsts[: find_runs(chain, firsts)]
        if not len(firsts) or states**3 > _LARGEST_DOUBLING:
            return
        lengths = np.diff(firsts, append=steps)
        levels = np.frexp(lengths)[1]
        move_at, symbol_at = chain.move_at[firsts], chain.symbol_at[firsts]
        kinds, kind_at = np.unique(move_at.astype(np.int64) * symbols + symbol_at, return_inverse=True)
        doublings = np.zeros(len(kinds), np.int64)
        np.maximum.at(doublings, kind_at, levels - 1)
        blocks = int(np.bitwise_count(lengths).sum())
        if _BLOCK_COST * blocks + (_DOUBLING_COST + _BLOCK_COST * states) * doublings.sum() > steps:
            return
        block_moves = np.zeros((len(kinds), levels.max()), chain.move_at.dtype)
        block_moves[:, 0] = kinds // symbols
        for kind in np.flatnonzero(doublings):
            for level in range(doublings[kind]):
                whole = block_moves[kind, level + 1] = len(chain.moves) + len(self._doublings)
                self._doublings.append(_Doubling(block_moves[kind, level], kinds[kind] % symbols, whole))
        run_at, level_at = np.nonzero(lengths[:, None] >> np.arange(levels.max()) & 1)
        self._steps = block_moves[kind_at[run_at], level_at], symbol_at[run_at]

    def log_likelihood(self, chain: Chain, report: Report = passes.unreported) -> float:
        return passes.log_likelihood(self._shortened(chain), report)

    def expected_counts(self, chain: Chain, report: Report = passes.unreported) -> tuple[float, Counts]:
        short = self._shortened(chain)
        try:
            likelihood, counts = passes.expected_counts(short, report)
        except passes.Impossible:
            # Only the full chain knows at which step.
            return passes.expected_counts(chain, report)
        for half, symbol, whole in reversed(self._doublings):
            ends = np.nan_to_num(short.moves[whole], neginf=0.0)[:, None, :]
            middles = np.exp(_ways(short.moves[half], short.emissions[symbol]) - ends)
            middles *= counts.moves[whole][:, None, :]
            counts.moves[half] += middles.sum(axis=2) + middles.sum(axis=0)
            counts.emissions[symbol] += middles.sum(axis=(0, 2))
        return likelihood, counts._replace(moves=counts.moves[: len(chain.moves)])

    def _shortened(self, chain: Chain) -> Chain:
        if not self._doublings:
            return chain
        moves = np.concatenate([chain.moves, np.empty((len(self._doublings), *chain.moves.shape[1:]))])
        for half, symbol, whole in self._doublings:
            moves[whole] = np.logaddexp.reduce(_ways(moves[half], chain.emissions[symbol]), axis=1)
        return Chain(moves, chain.emissions, *self._steps)


def _ways(move: Array, emissions: Array) -> Array:
    """The log-weights of two moves with an emission between them: [from, middle, to]."""
    return (move + emissions)[:, :, None] + move
