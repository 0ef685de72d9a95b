"""The long run, from the Markov chain of the proxels that firings lead to."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._jit import Array
from ..markov.accuracy import Effort, Estimate
from ..markov.long_run import closed_classes, long_run, time_to_reach, without_loops
from .budget import Budget
from .discovery import FRONTIER, TOO_OLD
from .graph import Graph, stretches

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
    chain = without_loops(((flow.all_later()[heads] + flow.instant[heads]) @ per_head).T)
    start, dwell = flow.start[heads], graph.dwell @ per_head
    earned = per_head.T @ (graph.rewards * graph.dwell[:, None] + graph.impulses)
    beyond = np.stack([graph.flags & TOO_OLD, graph.flags & FRONTIER], axis=1) > 0

    effort = Effort(precision, budget.deadline(), lambda share, _: budget.check(share))
    classes = closed_classes(chain)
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
    pruned = rates @ (per_head.T @ (beyond * graph.dwell[:, None]))[closed] * [_TAIL_FACTOR, markings]

    # On the way to a closed class, a single visit beyond the limits may change which one it is.
    passing = time_to_reach(chain, start, closed, effort)
    pruned += passing.value @ (per_head.T @ beyond.astype(float)) * [_TAIL_FACTOR, 1]
    passage = Estimate(passing.value @ dwell, np.minimum(passing.error, 1e300) @ dwell)
    return Settled(Estimate(value, error), passage, np.minimum(pruned, 1))
