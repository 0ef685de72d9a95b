"""The long run, from the Markov chain of the proxels that firings lead to."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._jit import Array
from ..markov.accuracy import Effort, Estimate
from ..markov.long_run import closed_classes, long_run, time_to_reach, without_loops
from .budget import Budget
from .discovery import ESCAPED, FRESH, FRONTIER, LOST, TOO_OLD
from .graph import Graph, stretches
from .sweeps import add_rows, closure

_MOST_HUB_WORK = 1e10
_MOST_HUBS = 4000
_TAIL_FACTOR = 10  # by which a clock that stopped ageing may understate the time that it still takes


class Settled(NamedTuple):
    measures: Estimate
    passage: Estimate
    """The mean time until the net is in one of its closed classes."""
    pruned: Array
    """The weight of ages, and of markings, beyond those kept."""


def settle(graph: Graph, markings: int, precision: float, budget: Budget) -> Settled:
    flow = graph.flow
    heads, number, reached = stretches(flow)
    per_head = sparse.csr_array((reached, number, np.arange(len(number) + 1)))
    chain = sparse.csc_array(((flow.all_later()[heads] + flow.instant[heads]) @ per_head).T)
    beyond = np.stack([graph.flags & TOO_OLD, graph.flags & FRONTIER], axis=1) > 0
    span = graph.dwell[:, None]
    tallies = per_head.T @ np.hstack([span, beyond, beyond * span, graph.rewards * span + graph.impulses])
    hubs = (graph.flags[heads] & FRESH > 0) | (flow.start[heads] > 0)
    chain, tallies, kept = _between_hubs(chain, tallies, hubs, budget)
    start, dwell = flow.start[heads][kept], tallies[:, 0]
    visits_beyond, time_beyond, earned = np.hsplit(tallies[:, 1:], [2, 4])

    effort = Effort(precision, budget.deadline(), lambda share, _: budget.check(share))
    classes = closed_classes(without_loops(chain))
    closed = classes >= 0
    visits, errors = (part[closed] for part in long_run(chain, start, effort))
    # Within a closed class, time passes in proportion to the visits' lengths.
    own, errors = classes[closed], np.minimum(errors, 1)
    probability, length = np.bincount(own, visits)[own], np.bincount(own, visits * dwell[closed])[own]
    pace = np.divide(probability, length, out=np.zeros(len(own)), where=length > 0)
    rates, rate_errors = visits * pace, errors * pace
    value = rates @ earned[closed]
    error = rate_errors @ np.abs(earned[closed]) + (rates @ np.abs(earned[closed])) * (
        errors.sum() + rate_errors @ dwell[closed]
    )
    pruned = rates @ time_beyond[closed] * [_TAIL_FACTOR, markings]

    # On the way to a closed class, a single visit beyond the limits may change which one it is.
    passing = time_to_reach(chain, start, closed, effort)
    pruned += passing.value @ visits_beyond * [_TAIL_FACTOR, 1]
    pruned += flow.start[[LOST, ESCAPED]]
    passage = Estimate(passing.value @ dwell, np.minimum(passing.error, 1e300) @ dwell)
    return Settled(Estimate(value, error), passage, np.minimum(pruned, 1))


def _between_hubs(
    chain: sparse.csc_array, tallies: Array, hubs: Array, budget: Budget
) -> tuple[sparse.csc_array, Array, Array]:
    """The chain as seen at the hubs, what is tallied from each to the next, and which states are kept.

    Exponential firings make a head of every age. But ages only grow until a clock starts, so one sweep in
    their order leads from a hub to the next ones. With few hubs, that is far quicker than elimination.
    """
    count, few = len(hubs), np.count_nonzero(hubs)
    if few > _MOST_HUBS or few * chain.nnz > _MOST_HUB_WORK or (count / few) ** 2 < 4 * few:
        return chain, tallies, np.arange(count)
    classes, members = np.unique(closed_classes(without_loops(chain)), return_index=True)
    kept, inflow = np.union1d(np.flatnonzero(hubs), members[classes >= 0]), sparse.csr_array(chain.T)
    others = np.ones(count)
    others[kept] = 0.0
    sweep = closure(sparse.csr_array(sparse.diags_array(others) @ inflow))
    outputs = sparse.vstack([inflow[kept], sparse.csr_array(tallies.T)], format="csr")
    found = np.empty((len(kept), outputs.shape[0]))
    for row, hub in enumerate(kept):
        visits = np.zeros(count)
        visits[hub] = 1.0
        add_rows(sweep, visits, visits)
        found[row] = outputs @ visits
        budget.check(row / len(kept))
    return sparse.csc_array(found[:, : len(kept)]), found[:, len(kept) :], kept
