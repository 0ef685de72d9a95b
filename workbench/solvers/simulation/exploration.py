"""What a quick look at the first markings of a net can tell a simulation."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._errors import WorkbenchError
from ..._jit import Array
from ...net.expressions import places_in
from ...net.flat import CompiledNet
from ...net.statespace import StateSpace, state_space

_MOST_CELLS = 4_000_000  # markings times places


class Explored(NamedTuple):
    part: CompiledNet
    places: Array
    """The numbers that the part's places have in the whole net."""
    space: StateSpace

    def matrix(self, by_transition: list[float]) -> sparse.csr_array:
        """Markings by markings: the rates of the firings, each times its transition's factor."""
        space = self.space
        firings = (
            space.rate * np.array(by_transition)[space.transition],
            np.arange(len(space.rate)),
            space.first_firing,
        )
        matrix = sparse.csr_array(firings, shape=(len(space.markings), len(space.rate))) @ space.outcomes
        matrix.eliminate_zeros()
        return matrix


def explore(compiled: CompiledNet, most_states: int) -> Explored | None:
    part = influencing(compiled)
    try:
        space = state_space(part, min(most_states, _MOST_CELLS // max(len(part.places), 1)), truncate=True)
    except WorkbenchError:  # the graph has paths that the delays may rule out; the runs will tell
        return None
    return Explored(part, np.array([compiled.places[place] for place in part.places], int), space)


def passing_markings(compiled: CompiledNet) -> Callable[[Array], Array]:
    """A test of markings, in rows: true where the net may surely leave them for good."""
    if not (explored := explore(compiled, 10_000)):
        return lambda markings: np.zeros(len(markings), bool)
    rules, space = explored.part.rules, explored.space
    states = len(space.markings)
    # For all we know, an unexplored marking leads back to the start, and so to everywhere.
    unexplored = sparse.csr_array((np.arange(states) >= space.expanded)[:, None])
    returns = unexplored.astype(float) @ sparse.csr_array(space.start[None])
    _, component = csgraph.connected_components(
        explored.matrix([1.0] * len(rules)) + returns, connection="strong"
    )
    # Only a delay that can be as short as any other is sure to win a race now and then.
    possible = explored.matrix([float(not rule.delay or rule.delay.quantile(0.0) == 0) for rule in rules])
    source, target = possible.nonzero()
    exits = np.unique(source[component[source] != component[target]])
    distance = (
        csgraph.dijkstra(possible.T, indices=exits, unweighted=True, min_only=True) if len(exits) else np.inf
    )
    passing = {
        marking.tobytes() for marking in space.markings[np.broadcast_to(np.isfinite(distance), states)]
    }
    return lambda markings: np.array([marking[explored.places].tobytes() in passing for marking in markings])


def influencing(compiled: CompiledNet) -> CompiledNet:
    """The part of the net that can affect its measures."""
    changing = defaultdict(list)
    for rule in compiled.rules:
        for place in rule.changes:
            changing[place].append(rule)
    waiting = [
        rule for rule in compiled.rules if any(rule.name in reward.impulses for reward in compiled.rewards)
    ]
    nodes = [node for reward in compiled.rewards for node in (reward.rate, *reward.impulses.values())]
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
    return compiled.rebuilt(tokens, rules, compiled.rewards)
