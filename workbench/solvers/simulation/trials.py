"""The kernel that runs replications, each a tree of trials, depth first.

A trial that rises through threshold l goes on as factor[l] copies, each with that share of its weight.
All but the last end on falling below l again; the last then takes the earlier weight back. Every factor is
fixed before its copies run, so the weighted rewards are unbiased whatever the importance, also where a
factor is cut to 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._jit import Array, inlined, kernel, records, signed
from ...net.flat import FlatNet, copy_into
from .events import (
    NONE,
    Agenda,
    fire_and_wake,
    next_immediate,
    next_timed,
    redraw_clocks,
    refresh,
    wake,
)
from .wiring import Trial, Wiring

MEAN_STRETCH = 1.5
CURSOR = records(
    runs=np.int64,
    steps=np.int64,  # firings and observations
    side_steps=np.int64,  # those of retrials
    streak=np.int64,  # immediate firings in a row
    immediates=np.uint64,
    stale=np.uint64,
    starting=np.uint64,  # true from the end of one replication to the first tangible marking of the next
    stretch=np.float64,
    level=np.int64,
    depth=np.int64,
    tree_start=np.int64,
    capped=np.int64,
    inside=np.bool_,  # whether the first measure is other than 0
    hits=np.int64,
    trial=np.int64,
    trials=np.int64,
    traced=np.int64,
)
"""Where a batch stands."""
LEVEL = records(
    threshold=np.float64,
    factor=np.int64,
    weight=np.float64,
    copies=np.int64,
    arrivals=np.int64,
    flow=np.float64,
    hits=np.float64,
)
"""`arrivals` counts the trials that rose through the threshold, and `flow` sums their weights; `hits`
sums the weights of those that went from this level into the target."""
SPLIT = records(level=np.int64, waiting=np.int64, trial=np.int64)
TRACE = records(trial=np.int64, depth=np.int64, time=np.float64, importance=np.float64)


class Tree(NamedTuple):
    levels: Array
    """Level 0 has the threshold -inf; the last, which no trial reaches, has NaN."""
    splits: Array
    saved: Array
    most_steps: int
    """A tree that has taken so many steps splits no more."""


class Ledger(NamedTuple):
    times: Array
    accumulates: bool
    stretches: bool
    """Whether each replication scales `times` by a random factor, so that no period can lock onto them."""
    keeps: bool
    """If not, all replications share the first row of `rewards`."""
    rewards: Array
    """Replications by times by measures: the value then, or what was earned since the time before."""
    snapshots: Array
    """Replications by times by words, or empty."""
    trace: Array
    grain: float
    """The trace gets a row when the importance has moved further than this, and when a trial begins, ends or
    changes level. If negative, it gets one for each change of the importance and no other."""


@kernel
def advance(
    net: FlatNet,
    wiring: Wiring,
    trial: Trial,
    agenda: Agenda,
    tree: Tree,
    ledger: Ledger,
    cursors: Array,
    rng: Any,
    enough_steps: int,
    pause_at: int,
) -> bool:
    """Run until step `pause_at`. True once the ledger is full, or a replication ends after `enough_steps`."""
    cursor = cursors[0]
    watching = len(tree.levels) > 2 or len(ledger.trace) > 0
    while cursor.steps < pause_at:
        transition, ended = NONE, False
        if watching or cursor.immediates | cursor.stale | cursor.starting:
            if cursor.starting and not cursor.stale:
                if cursor.runs == len(ledger.rewards) or cursor.steps >= enough_steps:
                    return True
                _begin(wiring, trial, agenda, net, ledger, cursor, rng)
            if cursor.immediates:
                transition = next_immediate(net, trial, agenda, cursor, rng)
            if transition == NONE:
                refresh(net, wiring, trial, agenda, cursor, rng)
                ended = watching and _follow_importance(trial, agenda, tree, ledger, cursor)
                cursor.starting = False
        if transition == NONE and not ended:
            transition = next_timed(net, wiring, trial, agenda, cursor, rng)
            ended = transition == NONE and _observe(trial, agenda, tree, ledger, cursor)
        if ended:
            _end_trial(net, wiring, trial, agenda, tree, ledger, cursor, rng)
        elif transition != NONE:
            if watching and _has_impulse(net.transitions[np.uint64(transition)]):
                _count_hit(tree, cursor)
            fire_and_wake(net, wiring, trial, agenda, cursor, transition)
            cursor.steps += 1
    return False


@inlined
def _begin(
    wiring: Wiring, trial: Trial, agenda: Agenda, net: FlatNet, ledger: Ledger, cursor: Any, rng: Any
) -> None:
    copy_into(trial.words, wiring.blank)
    _reopen_account(trial, agenda)
    for reader in range(len(agenda.awake)):
        wake(net, agenda, cursor, reader)
    cursor.stretch = MEAN_STRETCH + (rng.random() - rng.random()) / 2 if ledger.stretches else 1.0
    trial.clock[0].until = cursor.stretch * ledger.times[0]
    cursor.inside, cursor.level = False, 0
    cursor.trials += 1
    cursor.trial = cursor.trials


@inlined
def _follow_importance(trial: Trial, agenda: Agenda, tree: Tree, ledger: Ledger, cursor: Any) -> bool:
    """Split on the way up. True if the trial is a retrial that has fallen below its threshold."""
    importance, inside = trial.values[len(trial.values) - 1], trial.values[0] != 0
    enters, cursor.inside = inside and not cursor.inside, inside
    level = np.uint64(cursor.level)
    moves = (
        importance < tree.levels[level].threshold or importance >= tree.levels[level + np.uint64(1)].threshold
    )
    if cursor.traced < len(ledger.trace):
        _trace(trial, ledger, cursor, moves)
    if not (moves or enters):
        return False
    _credit(trial, agenda, tree, ledger, cursor)
    while importance < tree.levels[cursor.level].threshold:
        cursor.level -= 1
    if cursor.depth > 0 and cursor.level < tree.splits[cursor.depth - 1].level:
        return True
    if enters:
        _count_hit(tree, cursor)
    halted = trial.rates[1] == 0 and trial.dues[1] == math.inf
    while importance >= tree.levels[cursor.level + 1].threshold:
        _rise(trial, tree, cursor, not (cursor.starting or halted))
    return False


@inlined
def _rise(trial: Trial, tree: Tree, cursor: Any, may_split: bool) -> None:
    weight = tree.levels[cursor.level].weight
    cursor.level += 1
    level = tree.levels[cursor.level]
    factor = level.factor if may_split else 1
    if factor > 1 and cursor.depth == 0:
        cursor.tree_start = cursor.steps
    elif factor > 1 and cursor.steps - cursor.tree_start > tree.most_steps:
        factor = 1
        cursor.capped += 1
    level.arrivals += 1
    level.copies += factor
    level.flow += weight
    level.weight = weight / factor
    if factor > 1:
        split = tree.splits[cursor.depth]
        split.level, split.waiting, split.trial = cursor.level, factor - 1, cursor.trial
        copy_into(tree.saved[cursor.depth], trial.words)
        cursor.depth += 1
        cursor.trials += 1
        cursor.trial = cursor.trials


@inlined
def _end_trial(
    net: FlatNet,
    wiring: Wiring,
    trial: Trial,
    agenda: Agenda,
    tree: Tree,
    ledger: Ledger,
    cursor: Any,
    rng: Any,
) -> None:
    """Go on with the next copy of the latest split, or end the replication."""
    if cursor.depth == 0:
        cursor.runs += ledger.keeps
        cursor.starting = True
        return
    split = tree.splits[cursor.depth - 1]
    copy_into(trial.words, tree.saved[cursor.depth - 1])
    redraw_clocks(net, wiring, trial, rng)
    _reopen_account(trial, agenda)
    cursor.level, cursor.inside = split.level, trial.values[0] != 0
    cursor.trials += 1
    split.waiting -= 1
    cursor.trial = cursor.trials if split.waiting else split.trial
    if split.waiting == 0:
        cursor.depth -= 1
        if cursor.depth == 0:
            cursor.side_steps += cursor.steps - cursor.tree_start


@inlined
def _observe(trial: Trial, agenda: Agenda, tree: Tree, ledger: Ledger, cursor: Any) -> bool:
    """Move on to the time of an observation and record it. True if it was the last."""
    clock = trial.clock[0]
    clock.now = max(clock.until, clock.now)
    _credit(trial, agenda, tree, ledger, cursor)
    if not ledger.accumulates:
        row = ledger.rewards[cursor.runs, clock.window]
        for measure in range(len(row)):
            row[measure] += tree.levels[cursor.level].weight * trial.values[measure]
    if len(ledger.snapshots):
        copy_into(ledger.snapshots[cursor.runs, clock.window], trial.words)
    clock.window += 1
    cursor.steps += 1
    last = clock.window == len(ledger.times)
    if not last:
        clock.until = cursor.stretch * ledger.times[clock.window] - clock.origin
    elif cursor.traced < len(ledger.trace):
        _trace(trial, ledger, cursor, True)
    return last


@inlined
def _credit(trial: Trial, agenda: Agenda, tree: Tree, ledger: Ledger, cursor: Any) -> None:
    """Book what the trial has earned at its present weight."""
    if not ledger.accumulates:
        return
    clock, weight = trial.clock[0], tree.levels[cursor.level].weight / cursor.stretch
    row = ledger.rewards[cursor.runs, clock.window]
    for measure in range(len(row)):
        value = trial.values[measure]
        running = value * (clock.now - agenda.since[measure]) if value != 0 else 0.0
        row[measure] += weight * (agenda.earned[measure] + running)
    _reopen_account(trial, agenda)


@inlined
def _reopen_account(trial: Trial, agenda: Agenda) -> None:
    for measure in range(len(agenda.earned)):
        agenda.earned[measure], agenda.since[measure] = 0.0, trial.clock[0].now


@inlined
def _has_impulse(transition: Any) -> bool:
    return transition.first_impulse < transition.end_impulse


@inlined
def _count_hit(tree: Tree, cursor: Any) -> None:
    cursor.hits += 1
    tree.levels[cursor.level].hits += tree.levels[cursor.level].weight


@inlined
def _trace(trial: Trial, ledger: Ledger, cursor: Any, anyway: bool) -> None:
    importance, previous = trial.values[len(trial.values) - 1], ledger.trace[signed(cursor.traced) - 1]
    moved = not abs(importance - previous.importance) <= max(ledger.grain, 0.0)
    if moved or (ledger.grain >= 0 and (anyway or previous.trial != cursor.trial)):
        row, clock = ledger.trace[cursor.traced], trial.clock[0]
        row.trial, row.depth, row.time, row.importance = (
            cursor.trial,
            cursor.depth,
            clock.origin + clock.now,
            importance,
        )
        cursor.traced += 1
