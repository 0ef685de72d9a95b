"""Breadth-first search of a net's markings, vanishing ones included, whatever its delays."""

from typing import NamedTuple

import numpy as np

from .._jit import Array, inlined, kernel, signed
from .._progress import progress
from .flat import CompiledNet, FlatNet, add_impulses, copy_into, firable, fire

_EMPTY = -1
_SLICE = 100_000  # markings expanded between returns to Python


class Graph(NamedTuple):
    """Markings in the order found. The edges of marking i are first_edge[i] to first_edge[i + 1] - 1."""

    markings: Array
    vanishing: Array
    first_edge: Array
    transition: Array
    target: Array
    rate: Array
    impulses: Array
    """Edges by measures; without columns where the net has no impulses."""


class _Search(NamedTuple):
    slots: Array  # an open-addressing hash table of rows of `markings`
    multipliers: Array
    marking: Array
    before: Array
    rates: Array


def reachability_graph(compiled: CompiledNet, max_states: int) -> tuple[Graph, int]:
    """The graph, and how many markings were expanded: fewer than it has if it stopped at `max_states`."""
    flat, places, fan_out = compiled.flat, len(compiled.initial), len(compiled.rules)
    graph = Graph(
        compiled.initial.reshape(1, places).copy(),
        np.zeros(1, bool),
        np.zeros(1, np.int64),
        np.zeros(0, np.int32),
        np.zeros(0, np.int32),
        np.zeros(0),
        np.zeros((0, len(flat.rewards) if len(flat.impulses) else 0)),
    )
    multipliers = np.random.default_rng(0).integers(2**64, size=places, dtype=np.uint64) | np.uint64(1)
    marking = compiled.initial.copy()
    search = _Search(np.zeros(0, np.int32), multipliers, marking, marking.copy(), np.zeros(fan_out))
    expanded, found = 0, 1
    with compiled.explaining(marking), progress("States") as report:
        while expanded < found <= max_states:
            states, edges = len(graph.markings), len(graph.target)
            if found + fan_out >= states:
                states = min(2 * found + 1024, max_states + 1) + fan_out
                search = search._replace(slots=np.full(2 ** (2 * states).bit_length(), _EMPTY, np.int32))
                _index_all(graph.markings, found, search)
            if graph.first_edge[expanded] + fan_out >= edges:
                edges = 3 * edges // 2 + 4096 + fan_out
            _resize(graph, states, edges)
            expanded, found = _expand(flat, graph, search, expanded, found, max_states)
            report(expanded / found, f"{found:,} markings")
    graph.first_edge[expanded : found + 1] = graph.first_edge[expanded]
    _resize(graph, found, graph.first_edge[found])
    return graph, expanded


def _resize(graph: Graph, states: int, edges: int) -> None:
    # In place, so that a large graph never exists twice.
    for array, rows in zip(graph, (states, states, states + 1, edges, edges, edges, edges), strict=True):
        array.resize((rows, *array.shape[1:]), refcheck=False)


@inlined
def _slot_of(markings: Array, marking: Array, search: _Search) -> int:
    """The slot that holds this marking, or the empty one where it belongs."""
    digest = np.uint64(0)
    for place in range(len(marking)):
        digest += np.uint64(marking[place]) * search.multipliers[place]
    digest = (digest ^ (digest >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    last = len(search.slots) - 1
    slot = signed(digest >> np.uint64(32)) & last
    while search.slots[slot] != _EMPTY:
        stored = markings[search.slots[slot]]
        differences = 0
        for place in range(len(marking)):
            differences |= stored[place] ^ marking[place]
        if differences == 0:
            break
        slot = (slot + 1) & last
    return slot


@kernel
def _index_all(markings: Array, found: int, search: _Search) -> None:
    for row in range(found):
        search.slots[_slot_of(markings, markings[row], search)] = row


@kernel
def _expand(
    net: FlatNet, graph: Graph, search: _Search, expanded: int, found: int, max_states: int
) -> tuple[int, int]:
    """Expand markings until none is left, the arrays are full, or the slice ends."""
    marking, fan_out = search.marking, len(net.transitions)
    for source in range(expanded, expanded + _SLICE):
        edge = graph.first_edge[source]
        full = found + fan_out >= len(graph.markings) or edge + fan_out >= len(graph.target)
        if source == found or found > max_states or full:
            return source, found
        copy_into(marking, graph.markings[source])
        graph.vanishing[source] = firable(net, marking, search.rates)
        for transition in range(fan_out):
            if search.rates[transition] == 0:
                continue
            add_impulses(net, transition, marking, 1.0, graph.impulses[edge])
            fire(net, transition, marking, search.before)
            slot = _slot_of(graph.markings, marking, search)
            if search.slots[slot] == _EMPTY:
                search.slots[slot] = found
                copy_into(graph.markings[found], marking)
                found += 1
            graph.transition[edge] = transition
            graph.target[edge] = search.slots[slot]
            graph.rate[edge] = search.rates[transition]
            edge += 1
            copy_into(marking, graph.markings[source])
        graph.first_edge[source + 1] = edge
    return expanded + _SLICE, found
