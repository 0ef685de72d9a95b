"""An importance function from the state graph: the logarithm of the chance to reach the target soon.

Each delay counts as exponential with the same mean. That only ranks the markings; the pilot then measures
the true chances, and the estimate does not depend on either.
"""

import dataclasses
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._errors import WorkbenchError
from ..._jit import Array
from ...net.expressions import places_in
from ...net.flat import CompiledNet
from ...net.statespace import state_space
from .lookup import Lookup, make_lookup

_MOST_STATES = 60_000
_MOST_CELLS = 4_000_000  # markings times places
_MOST_WORK = 4e8  # edges times steps
_SOON = 8  # "soon" is this many times the firings of a likely way to the target


class Unreachable(Exception):
    """The whole graph is known, and the measure is 0 in all of it."""


def graph_importance(compiled: CompiledNet, horizon: float) -> Lookup | None:
    """For the first measure; None if the graph is too large to show the way. `horizon` may be infinite."""
    part = influencing(compiled)
    try:
        space = state_space(part, min(_MOST_STATES, _MOST_CELLS // max(len(part.places), 1)), truncate=True)
        target = part.rate_rewards(space.markings)[:, 0] != 0
    except WorkbenchError:  # the graph has paths that the delays may rule out; the runs will tell
        return None
    states = len(space.markings)
    source = np.repeat(np.arange(states), np.diff(space.first_firing))
    if space.impulses.shape[1]:
        target[source[space.impulses[:, 0] != 0]] = True
    if not target[: space.expanded].any():
        if space.expanded == states and not space.start_impulses.any():
            raise Unreachable
        return None
    # A target at the rim of a part of the graph has been seen from one side only.
    if space.expanded < states and target.argmax() > states / 4:
        return None

    means = np.array([rule.delay.expectation() if rule.delay else 1.0 for rule in part.rules])
    firings = (space.rate / means[space.transition], np.arange(len(source)), space.first_firing)
    rates = sparse.csr_array(firings, shape=(states, len(source))) @ space.outcomes
    leaving = rates.sum(axis=1)
    shares = sparse.csr_array(sparse.diags_array(1 / np.maximum(leaving, 1e-300)) @ rates)
    path = _gentlest_path(shares, space.start, target)
    steps = int(min(_SOON * (len(path) + 4), _MOST_WORK / (rates.nnz + states + 2000)))
    if steps < 2 * len(path):
        return None
    # No trial will take a far less likely step, and counting it would hide the way that they can take.
    shares.data[shares.data < min([1e-2, *path]) / 1000] = 0
    # Time counts against a marking too, or one that waits long for a sure step would rank too high.
    step = sparse.diags_array(leaving / (leaving + max(leaving.mean() / steps, 1 / horizon, 1e-300))) @ shares
    chance = target.astype(float)
    for _ in range(steps):
        chance = np.where(target, 1.0, step @ chance)
    hopeful = chance > 0
    importance = np.log10(np.where(hopeful, chance, chance[hopeful].min() / 10))
    places = np.array([compiled.places[place] for place in part.places], int)
    return make_lookup(places, space.markings[: space.expanded], importance[: space.expanded])


def _gentlest_path(shares: sparse.csr_array, start: Array, target: Array) -> list[float]:
    """The chances of the steps on a likely way to the target that prefers many mild steps to a rare one."""
    costs = shares.copy()
    costs.data = 0.01 + np.log(np.maximum(costs.data, 1e-300)) ** 2
    distance, previous, _ = csgraph.dijkstra(
        costs, indices=np.flatnonzero(start), min_only=True, return_predecessors=True
    )
    path = [int(np.argmin(np.where(target, distance, np.inf)))]
    while previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return list(shares[path[1:], path[:-1]]) if len(path) > 1 else []


def influencing(compiled: CompiledNet) -> CompiledNet:
    """The part of the net that can affect the first measure."""
    reward, changing = compiled.rewards[0], defaultdict(list)
    for rule in compiled.rules:
        for place in rule.changes:
            changing[place].append(rule)
    waiting = [rule for rule in compiled.rules if rule.name in reward.impulses]
    nodes = [reward.rate, *reward.impulses.values()]
    places: set[str] = set()
    kept: set[str] = set()
    while nodes or waiting:
        if nodes:
            found = set(places_in(nodes.pop())) - places
            places |= found
            waiting += [rule for place in found for rule in changing[place]]
        elif (rule := waiting.pop()).name not in kept:
            kept.add(rule.name)
            nodes += rule.expressions
    rules = [
        dataclasses.replace(
            rule, changes={place: by for place, by in rule.changes.items() if place in places}
        )
        for rule in compiled.rules
        if rule.name in kept
    ]
    tokens = {
        place: int(compiled.initial[index]) for place, index in compiled.places.items() if place in places
    }
    return compiled.rebuilt(tokens, rules, [reward])
