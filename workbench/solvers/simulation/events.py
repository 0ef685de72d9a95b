"""Kernels that take one trial from event to event.

Exponential transitions race as one, by the sum of their rates; each other timed transition has a due time.
An event costs the logarithm of the net's size, plus the readers that it wakes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array, inlined, kernel, signed
from ...net.flat import EXPONENTIAL, IMMEDIATE, FlatNet, add_impulses, fire, rate_of, value_of
from ...net.laws import GAMMA, LOGNORMAL, age_at, cumulative_hazard
from .lookup import slot_of
from .wiring import Trial, Wiring

NONE = -1
_NEVER = 1e300  # a running clock's latest due time; infinity marks one that does not run
_unsigned: Any = np.uint64  # an index of this type needs no test for being negative


class Agenda(NamedTuple):
    """What a trial has yet to look at, and what it has earned since it was last credited."""

    awake: Array
    immediates: Array
    """The immediate transitions that may be enabled; the cursor holds their number, as for `stale`."""
    weights: Array
    stale: Array
    before: Array
    earned: Array
    since: Array
    fired: Array


@inlined
def wake(net: FlatNet, agenda: Agenda, cursor: Any, reader: int) -> None:
    index = _unsigned(reader)
    if agenda.awake[index]:
        return
    agenda.awake[index] = True
    if reader < len(net.transitions) and net.transitions[index].kind == IMMEDIATE:
        agenda.immediates[cursor.immediates] = reader
        cursor.immediates += 1
    else:
        agenda.stale[cursor.stale] = reader
        cursor.stale += 1


@inlined
def fire_and_wake(
    net: FlatNet, wiring: Wiring, trial: Trial, agenda: Agenda, cursor: Any, chosen: int
) -> None:
    transition = _unsigned(chosen)
    record = net.transitions[transition]
    agenda.fired[transition] += 1
    add_impulses(net, transition, trial.marking, 1.0, agenda.earned)
    fire(net, transition, trial.marking, agenda.before)
    for change in range(record.first_change, record.end_change):
        place = net.changes[change].index
        for index in range(wiring.first_reader[place], wiring.first_reader[place + _unsigned(1)]):
            wake(net, agenda, cursor, signed(wiring.readers[index]))
        tokens, watch = trial.marking[place], _unsigned(trial.next_watch[place])
        while tokens >= wiring.watches[watch].at:
            wake(net, agenda, cursor, signed(wiring.watches[watch].reader))
            watch += _unsigned(1)
        while tokens < wiring.watches[watch - _unsigned(1)].at:
            watch -= _unsigned(1)
            wake(net, agenda, cursor, signed(wiring.watches[watch].reader))
        trial.next_watch[place] = watch


@inlined
def next_immediate(net: FlatNet, trial: Trial, agenda: Agenda, cursor: Any, rng: Any) -> int:
    """The immediate transition that fires next, or NONE in a tangible marking."""
    kept, top, total = 0, NONE, 0.0
    for index in range(cursor.immediates):
        transition = _unsigned(agenda.immediates[index])
        weight = rate_of(net, transition, trial.marking)
        if weight == 0:
            agenda.awake[transition] = False
            continue
        priority = net.transitions[transition].priority
        if priority > top:
            top, total = priority, 0.0
        if priority == top:
            total += weight
        agenda.immediates[kept], agenda.weights[kept] = transition, weight
        kept += 1
    cursor.immediates, cursor.streak = kept, cursor.streak + 1 if kept else 0
    chosen, left = NONE, total * rng.random() if kept > 1 else 0.0
    for index in range(kept):
        if left >= 0 and net.transitions[agenda.immediates[index]].priority == top:
            chosen = signed(agenda.immediates[index])
            left -= agenda.weights[index]
    return chosen


@inlined
def refresh(net: FlatNet, wiring: Wiring, trial: Trial, agenda: Agenda, cursor: Any, rng: Any) -> None:
    """In a tangible marking, bring the rates, clocks and measures that were woken up to date."""
    if trial.clock[0].now > wiring.precise_until:
        _move_origin(trial, agenda)
    now = trial.clock[0].now
    for index in range(cursor.stale):
        reader = _unsigned(agenda.stale[index])
        agenda.awake[reader] = False
        if signed(reader) >= len(net.transitions):
            measure = reader - _unsigned(len(net.transitions))
            agenda.earned[measure] += trial.values[measure] * (now - agenda.since[measure])
            agenda.since[measure] = now
            trial.values[measure] = value_of(net, net.rewards[measure], trial.marking)
            continue
        rate, leaf = rate_of(net, reader, trial.marking), _unsigned(wiring.leaf[reader])
        if net.transitions[reader].kind == EXPONENTIAL:
            _set_rate(trial.rates, leaf, rate)
        elif (rate > 0) != (trial.dues[_leaves(trial.dues) + leaf] < math.inf):
            if rate > 0:
                _set_due(
                    trial.dues, leaf, now + time_left(net.laws[reader], net.table, trial.marks[leaf], rng)
                )
            else:
                _set_due(trial.dues, leaf, math.inf)
            keeps_age = rate > 0 or net.transitions[reader].resumes
            trial.marks[leaf] = now - trial.marks[leaf] if keeps_age else 0.0
    cursor.stale = 0
    if len(wiring.lookup.keys):
        trial.values[-1] = wiring.lookup.values[slot_of(wiring.lookup, trial.marking)[0]]


@inlined
def next_timed(net: FlatNet, wiring: Wiring, trial: Trial, agenda: Agenda, cursor: Any, rng: Any) -> int:
    """Move the clock to the next firing and give its transition, or NONE if an observation comes first."""
    clock, rate, due = trial.clock[0], trial.rates[1], trial.dues[1]
    race = clock.now + rng.standard_exponential() / rate if rate > 0 else math.inf
    if race < due:
        if race > clock.until:
            return NONE
        clock.now = race
        return signed(wiring.exponentials[_leaf_at(trial.rates, rate * rng.random())])
    slack = min(1e-11 * (clock.origin + due), 1e-6 * wiring.shortest_fixed)
    if due == math.inf or due - slack > clock.until:
        return NONE
    if due - slack > clock.now:
        clock.now = due
    leaf = _leaf_due(trial.dues, due + slack, rng)
    _set_due(trial.dues, leaf, math.inf)
    trial.marks[leaf] = 0.0
    wake(net, agenda, cursor, signed(wiring.generals[leaf]))
    return signed(wiring.generals[leaf])


@inlined
def _move_origin(trial: Trial, agenda: Agenda) -> None:
    clock, leaves = trial.clock[0], len(trial.dues) // 2
    for leaf in range(len(trial.marks)):
        if trial.dues[leaves + leaf] < math.inf:
            trial.marks[leaf] -= clock.now
    for node in range(len(trial.dues)):
        trial.dues[node] -= clock.now
    for measure in range(len(agenda.since)):
        agenda.since[measure] -= clock.now
    clock.origin += clock.now
    clock.until -= clock.now
    clock.now = 0.0


@inlined
def redraw_clocks(net: FlatNet, wiring: Wiring, trial: Trial, rng: Any) -> None:
    """Draw each running clock anew given its age; otherwise the copies of a split would not differ."""
    now, leaves = trial.clock[0].now, len(trial.dues) // 2
    for leaf in range(len(trial.marks)):
        if trial.dues[leaves + leaf] < math.inf:
            law = net.laws[wiring.generals[leaf]]
            trial.dues[leaves + leaf] = now + time_left(law, net.table, now - trial.marks[leaf], rng)
    for node in range(leaves - 1, 0, -1):
        trial.dues[node] = min(trial.dues[2 * node], trial.dues[2 * node + 1])


@kernel
def time_left(law: Any, table: Array, age: float, rng: Any) -> float:
    """A draw of what remains of a delay that has lasted `age`."""
    if law.family == GAMMA or law.family == LOGNORMAL:  # their inverses are slow, so try rejection first
        for _ in range(8):
            if law.family == GAMMA:
                delay = law.b * rng.standard_gamma(law.a)
            else:
                delay = math.exp(law.a + law.b * rng.standard_normal())
            if delay >= age:
                return min(delay - age, _NEVER)
    level = rng.standard_exponential() + (cumulative_hazard(law, table, age) if age > 0 else 0.0)
    return min(max(age_at(law, table, level) - age, 0.0), _NEVER)


@inlined
def _leaves(tree: Array) -> Any:
    return _unsigned(len(tree) >> 1)


@inlined
def _set_rate(tree: Array, leaf: Any, rate: float) -> None:
    node, one = _leaves(tree) + leaf, _unsigned(1)
    if tree[node] == rate:
        return
    tree[node] = rate
    while node > one:  # sums are formed anew, so that no rounding error builds up
        rate += tree[node ^ one]
        node >>= one
        tree[node] = rate


@inlined
def _set_due(tree: Array, leaf: Any, due: float) -> None:
    node, one = _leaves(tree) + leaf, _unsigned(1)
    tree[node] = due
    while node > one:
        due = min(due, tree[node ^ one])
        node >>= one
        tree[node] = due


@inlined
def _leaf_at(tree: Array, share: float) -> Any:
    node, one = _unsigned(1), _unsigned(1)
    while node + node < _leaves(tree):
        node += node
        if share >= tree[node] and tree[node + one] > 0:
            share -= tree[node]
            node += one
    if node < _leaves(tree):  # the last choice is the hardest to predict, so it takes no branch
        node += node
        node += _unsigned((share >= tree[node]) & (tree[node + one] > 0))
    return node - _leaves(tree)


@inlined
def _leaf_due(tree: Array, limit: float, rng: Any) -> Any:
    """One of the leaves that are due by `limit`, each as likely as the others."""
    node, one, tied = _unsigned(1), _unsigned(1), False
    while node < _leaves(tree):
        node += node
        tied |= max(tree[node], tree[node + one]) <= limit
        node += _unsigned(tree[node] > limit)
    if tied:
        count = 0
        for other in range(_leaves(tree), _unsigned(len(tree))):
            if tree[other] <= limit:
                count += 1
                if count * rng.random() < 1:
                    node = _unsigned(other)
    return node - _leaves(tree)
