"""Three ways to hold the forward variables during one Baum-Welch iteration (the thesis's section 3.2.3).

Iterative keeps all n rows. Mixed keeps every k-th and computes each stretch between them a second time.
Recursive halves the record again and again: it keeps log2(n) rows and takes n log2(n) / 2 forward steps.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from ..._errors import whole
from ..._jit import Array, inlined, kernel
from ...hidden.hmm import passes
from ...hidden.hmm.kernels import Chain, Counts, scaled_backward_step, scaled_forward_step


def compare(chains: Iterable[Chain], strides: Iterable[int]) -> pd.DataFrame:
    """For each variant, the processor time over all chains and the peak memory for the first.

    `difference` is the largest relative distance of its expected transition counts from the iterative ones.
    """
    compact = [_with_distinct_emissions(chain) for chain in chains]
    steps = len(compact[0].symbol_at)
    variants: dict[str, Callable[[Chain], Counts]] = {"iterative": partial(_strided_counts, stride=steps)}
    for stride in strides:
        variants[f"mixed, k = {stride:,}"] = partial(_strided_counts, stride=whole("stride", stride, 1))
    variants["recursive"] = recursive_counts
    rows, counts = [], []
    for name, variant in variants.items():
        variant(compact[0]._replace(move_at=compact[0].move_at[:2], symbol_at=compact[0].symbol_at[:2]))
        started = time.process_time()
        counts.append(np.array([variant(chain).moves for chain in compact]))
        seconds = time.process_time() - started
        difference = (abs(counts[-1] - counts[0]) / np.where(counts[0] > 0, counts[0], 1)).max()
        rows.append((name, seconds, _peak_bytes(variant, compact[0]), difference))
    return pd.DataFrame(rows, columns=["variant", "seconds", "bytes", "difference"]).set_index("variant")


def recursive_counts(chain: Chain) -> Counts:
    """For chains whose scaled forward variables do not underflow."""
    depth, states = len(chain.symbol_at).bit_length() + 1, chain.emissions.shape[1]
    rows, counts = np.full((depth + 2, states), 1 / states), passes.no_counts(chain)
    _halving(passes.scaled(chain), rows, np.zeros(depth, np.int64), counts)
    return counts


def _strided_counts(chain: Chain, stride: int) -> Counts:
    return passes.expected_counts(chain, stride=stride)[1]


def _with_distinct_emissions(chain: Chain) -> Chain:
    """A small table, so that the memory measured is that of the forward variables."""
    emissions, index = np.unique(chain.emissions, axis=0, return_inverse=True)
    return chain._replace(emissions=emissions, symbol_at=index.ravel()[chain.symbol_at])


def _peak_bytes(variant: Callable[[Chain], Counts], chain: Chain) -> int:
    tracemalloc.start()
    try:
        variant(chain)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@inlined
def _copy(rows: Array, source: int, target: int) -> None:
    for state in range(rows.shape[1]):
        rows[target, state] = rows[source, state]


@kernel
def _halving(chain: Chain, rows: Array, step_of: Array, counts: Counts) -> None:
    """`rows` is a stack of forward rows, each from before step `step_of`, then the posterior and scratch."""
    steps, top, later, scratch = len(chain.symbol_at), 0, len(rows) - 2, len(rows) - 1
    for last in range(steps - 1, -1, -1):
        while step_of[top] < last:
            step_of[top + 1] = (step_of[top] + last + 1) // 2
            source, target = top, top + 1 if (step_of[top + 1] - step_of[top]) & 1 else scratch
            for t in range(step_of[top], step_of[top + 1]):
                scaled_forward_step(chain, t, rows, source, target)
                source, target = target, top + 1 + scratch - target
            top += 1
        if last == steps - 1:
            scaled_forward_step(chain, last, rows, top, later)
            total = rows[later].sum()
            for state in range(rows.shape[1]):
                rows[later, state] /= total
        scaled_backward_step(chain, last, rows, top, later, counts)
        _copy(rows, top, later)
        top -= 1
