"""Proxels in the order of their ageing, so that most of a step is a shift by one place."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._jit import Array, kernel
from .budget import Budget
from .clocks import ClockedNet
from .discovery import ESCAPED, LOST, NONE, Grid, discover


class Flow(NamedTuple):
    """How probability moves. The matrices are targets by sources."""

    start: Array
    stay: Array
    """The share of proxel i - 1 that is in proxel i a step later."""
    later: sparse.csr_array
    """The other moves that take a step."""
    instant: sparse.csr_array
    """The moves that take no time."""

    def all_later(self) -> sparse.csr_array:
        count = len(self.stay)
        return sparse.csr_array(
            self.later + sparse.diags_array(self.stay[1:], offsets=-1, shape=(count,) * 2)
        )


@dataclass(frozen=True)
class Graph:
    flow: Flow
    rewards: Array
    """Proxels by measures: per unit of time."""
    impulses: Array
    """Proxels by measures: per visit."""
    dwell: Array
    """The mean time of a visit."""
    flags: Array
    first_step: Array


class Stretches(NamedTuple):
    """A stretch is a head, which firings lead to, and the proxels after it that only ageing does."""

    heads: Array
    number: Array
    """For each proxel, that of its stretch."""
    reached: Array
    """For each proxel, the probability of getting there from its head."""


def proxel_graph(net: ClockedNet, grid: Grid, budget: Budget) -> Graph:
    keys, proxels, impulses, edges = discover(net, grid, budget)
    count, older = len(keys), np.ascontiguousarray(proxels["older"])
    place, order = np.full(count, NONE, np.int32), np.zeros(count, np.int32)
    _order_by_ageing(older, np.bincount(older + 1, minlength=count + 1)[1:] > 0, place, order)

    older, stays = older[order], proxels["stay"][order]
    follows = (older != NONE) & (place[older] == np.arange(1, count + 1))
    stay = np.append(0.0, np.where(follows, stays, 0.0)[:-1])
    apart = np.flatnonzero((older != NONE) & ~follows).astype(np.int32)
    initial, edges = np.split(edges, [np.count_nonzero(edges["source"] == LOST)])
    late, weight, target, source = (
        edges["late"],
        edges["weight"],
        place[edges["target"]],
        place[edges["source"]],
    )
    ageing = stays[apart], place[older[apart]], apart
    later = [
        np.append(*both) for both in zip((weight[late], target[late], source[late]), ageing, strict=True)
    ]
    flow = Flow(
        np.bincount(place[initial["target"]], initial["weight"], count),
        stay,
        sparse.csr_array((later[0], (later[1], later[2])), shape=(count, count)),
        sparse.csr_array((weight[~late], (target[~late], source[~late])), shape=(count, count)),
    )
    rewards = net.rewards[keys[order, -1]]
    rewards[[LOST, ESCAPED]] = 0.0
    impulses = impulses[order] if impulses.size else np.broadcast_to(0.0, rewards.shape)
    dwell = grid.step * proxels["dwell"][order]
    return Graph(flow, rewards, impulses, dwell, proxels["flags"][order], proxels["first_step"][order])


def stretches(flow: Flow, also_heads: Array | bool = False) -> Stretches:
    entered = (np.diff(flow.later.indptr) > 0) | (np.diff(flow.instant.indptr) > 0) | (flow.start > 0)
    is_head = entered | (flow.stay == 0) | also_heads
    reached = np.ones(len(is_head))
    _multiply_along(flow.stay, is_head, reached)
    return Stretches(np.flatnonzero(is_head), np.cumsum(is_head) - 1, reached)


@kernel
def _order_by_ageing(older: Array, has_younger: Array, place: Array, order: Array) -> None:
    placed = 0
    for in_loops in range(2):
        for youngest in range(len(older)):
            if has_younger[youngest] and not in_loops and youngest > ESCAPED:
                continue
            proxel = youngest
            while proxel != NONE and place[proxel] == NONE:
                place[proxel], order[placed] = placed, proxel
                proxel, placed = older[proxel], placed + 1


@kernel
def _multiply_along(stay: Array, is_head: Array, reached: Array) -> None:
    for proxel in range(1, len(stay)):
        if not is_head[proxel]:
            reached[proxel] = reached[proxel - 1] * stay[proxel]
