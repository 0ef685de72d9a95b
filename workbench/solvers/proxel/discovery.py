"""Find every proxel and its successors once; neither depends on the time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._jit import Array, inlined, kernel, records, signed
from ...net.flat import copy_into
from .budget import Budget, OverBudget
from .clocks import NO_CLOCK, SAME_TIME, ClockedNet, Firings
from .keys import EARLY, LATE, NOBODY, TICKS, Deadlines, enter, onto_grid, parts
from .race import OVERDUE, RARITY, Cells, Shares, classic_race, empty_shares, exact_race, tabulated

LOST, ESCAPED = 0, 1
"""The proxels that collect what is pruned: for its ages, and for leaving the markings that are kept."""
NONE = -1
# Flags of a proxel.
SETTLING = 1  # a clock is due, and fires before an observer at this time looks
DUE = 2  # a clock is due, before or after the observer looks
JUMP = 4  # it descends from time 0, so the measures may jump here
TOO_OLD = 8  # in the long run: a clock has stopped ageing
FRONTIER = 16  # in the long run: a firing that would leave the markings kept has no effect
FRESH = 32  # no clock is running, or one has just started
_EXPANDED = 64

_PROXEL = records(first_step=np.int64, older=np.int32, flags=np.int32, stay=np.float64, dwell=np.float64)
_EDGE = records(source=np.int32, target=np.int32, late=np.bool_, weight=np.float64)
_COUNTS = records(proxels=np.int64, edges=np.int64, step=np.int64, now=np.int64, next=np.int64, full=np.bool_)
_SLICE = 20_000  # proxels expanded between returns to Python
_EDGES_PER_STATE = 8


@dataclass(frozen=True)
class Grid:
    """How time is cut into steps, and what is pruned."""

    step: float
    steps: int | None
    """None for the long run."""
    classic: bool
    cutoff: float
    """Ages with a probability below exp(-cutoff) are pruned."""
    markings: int
    """So are the markings from this number on."""
    precision: float = 1e-10


class Found(NamedTuple):
    keys: Array
    proxels: Array
    """`older` follows with the probability `stay`; `dwell` is that of seeing the next step at all."""
    impulses: Array
    """Proxels by measures: the mean impulse of a visit."""
    edges: Array
    """The firings. Those from LOST are the initial distribution."""


class _Search(NamedTuple):
    classic: bool
    steps: int
    cutoff: float
    markings: int
    counts: Array
    slots: Array  # an open-addressing hash table of proxels
    waiting: Array  # two stacks side by side: proxels first reached in this step, and in the next
    key: Array
    aged: Array
    entered: Array
    moved: Array


def discover(net: ClockedNet, grid: Grid, budget: Budget) -> Found:
    firings = net.firings
    cells = tabulated(net, grid.step, _age_counts(net, grid, budget), grid.precision, classic=grid.classic)
    deadlines = _deadlines(net.delays[: cells.fixed], grid)
    width = len(firings.laws) + 2 * cells.fixed + 1
    found = Found(
        np.full((2, width), NONE),
        np.array([(0, sink, _EXPANDED, 1.0, 1.0) for sink in (LOST, ESCAPED)], _PROXEL),
        np.zeros((2, firings.impulses.shape[1])),
        np.zeros(0, _EDGE),
    )
    counts = np.array([(2, 0, NONE, 0, 0, True)], _COUNTS)
    steps = 2**62 if grid.steps is None else grid.steps
    markings = min(grid.markings, net.expanded)
    stacks, scratch = np.zeros((0, 2), np.int32), np.zeros((4, width), np.int64)
    search = _Search(
        grid.classic, steps, grid.cutoff, markings, counts, np.zeros(0, np.int32), stacks, *scratch
    )
    shares, count = empty_shares(firings), counts[0]
    while count["full"] or count["now"] or (count["next"] and count["step"] < steps):
        if count["full"]:
            search = _with_room(found, search)
        _explore(firings, cells, deadlines, shares, found, search, net.start)
        # Wide keys and many firings take the memory of several plain proxels.
        budget.check_size(max(count["proxels"] * max(1, width / 12), count["edges"] / _EDGES_PER_STATE))
        budget.check(0.0)
    proxels = count["proxels"]
    return Found(
        found.keys[:proxels], found.proxels[:proxels], found.impulses[:proxels], found.edges[: count["edges"]]
    )


def _age_counts(net: ClockedNet, grid: Grid, budget: Budget) -> list[int]:
    counts = []
    for clock in range(len(net.names)):
        oldest = net.oldest(clock, grid.cutoff)
        if grid.steps is None:  # however rarely a clock fires, in the long run it does
            oldest = max(oldest, net.quantiles(clock, 0.5)[0])
        count = min(oldest / grid.step, math.inf if grid.steps is None else grid.steps) + 3
        if grid.classic or clock >= len(net.delays):
            budget.check_size(count)
        counts.append(int(count))
    return counts


def _deadlines(delays: Array, grid: Grid) -> Deadlines:
    # Any deadline far beyond the last step is as good as another.
    steps = np.minimum(delays / grid.step, math.inf if grid.steps is None else 4 * grid.steps + 16)
    if (steps * TICKS > 2**61).any():
        raise OverBudget("because a deterministic delay would span too many steps")
    slack = 4 + int(SAME_TIME * TICKS * steps.max(initial=0))
    ticks = np.maximum(np.rint(steps * TICKS).astype(np.int64), 2 * slack)
    return Deadlines(ticks, slack, grid.steps is not None, np.zeros(len(steps), np.int64))


def _with_room(found: Found, search: _Search) -> _Search:
    count = search.counts[0]
    count["full"] = False
    if count["edges"] >= len(found.edges) // 2 or count["proxels"] < len(found.keys):
        found.edges.resize(2 * len(found.edges) + 16384, refcheck=False)
    if count["proxels"] < len(found.keys):
        return search
    rows = 2 * len(found.keys) + 4096
    for array in (found.keys, found.proxels, found.impulses, search.waiting):
        array.resize((rows, *array.shape[1:]), refcheck=False)
    slots = np.full(2 ** (3 * rows // 2).bit_length(), NONE, np.int32)
    _index_all(found.keys[: count["proxels"]], slots)
    return search._replace(slots=slots)


@inlined
def _slot_of(keys: Array, slots: Array, key: Array) -> int:
    """The slot that holds this key, or the empty one where it belongs."""
    digest = np.uint64(0)
    for part in key:
        digest = (digest ^ (digest >> np.uint64(29)) ^ np.uint64(part)) * np.uint64(0x9E3779B97F4A7C15)
    last = len(slots) - 1
    slot = signed(digest >> np.uint64(34)) & last
    while slots[slot] != NONE:
        stored, differences = keys[slots[slot]], 0
        for index in range(len(key)):
            differences |= stored[index] ^ key[index]
        if differences == 0:
            break
        slot = (slot + 1) & last
    return slot


@kernel
def _index_all(keys: Array, slots: Array) -> None:
    for proxel in range(len(keys)):
        slots[_slot_of(keys, slots, keys[proxel])] = proxel


@kernel
def _explore(
    firings: Firings,
    cells: Cells,
    deadlines: Deadlines,
    shares: Shares,
    found: Found,
    search: _Search,
    start: Array,
) -> None:
    """Expand proxels in the order of their first step, until the slice ends or an array is full."""
    count = search.counts[0]
    if count.step == NONE:
        _begin(firings, cells, deadlines, found, search, start)
        if count.full:
            count.edges = 0
            return
    for _ in range(_SLICE):
        if count.now == 0:
            if count.next == 0 or count.step == search.steps:
                return
            count.step, count.now, count.next = count.step + 1, count.next, 0
        count.now -= 1
        source, edges = signed(search.waiting[count.now, count.step & 1]), count.edges
        if found.proxels[source].flags & _EXPANDED:
            continue
        found.proxels[source].flags = _EXPANDED
        _expand(firings, cells, deadlines, shares, found, search, source)
        if count.full:  # do this one again when there is room
            found.proxels[source].flags, count.edges = 0, edges
            search.waiting[count.now, count.step & 1] = source
            count.now += 1
            return


@inlined
def _begin(
    firings: Firings, cells: Cells, deadlines: Deadlines, found: Found, search: _Search, start: Array
) -> None:
    key = search.entered
    ranks, pausers = parts(key, deadlines)
    for marking in range(len(start)):
        if start[marking] > 0:
            for index in range(len(key)):
                key[index] = 0
            for clock in range(len(ranks)):
                pausers[clock] = NOBODY
            key[-1] = marking
            enter(firings, deadlines, key, signed(NO_CLOCK), marking, signed(0))
            _connect(firings, cells, deadlines, found, search, signed(LOST), signed(1), start[marking])


@inlined
def _expand(
    firings: Firings,
    cells: Cells,
    deadlines: Deadlines,
    shares: Shares,
    found: Found,
    search: _Search,
    source: int,
) -> None:
    key, proxel = search.key, found.proxels[source]
    copy_into(key, found.keys[source])
    marking, stay, rank, flags = key[-1], 0.0, EARLY, 0
    first = firings.first[marking]
    count = firings.first[marking + 1] - first
    if search.classic:
        stay = classic_race(firings, cells, marking, key, shares)
    else:
        rank, flags = _due(firings, cells, deadlines, key, shares)
        if rank == NOBODY:
            rank, stay = EARLY, exact_race(firings, cells, marking, key, shares)
    proxel.flags |= flags | _age(firings, cells, deadlines, key, search.aged)
    proxel.stay = proxel.dwell = stay
    if stay > 0:
        proxel.older = _proxel_of(cells, deadlines, found, search, search.aged, signed(1))

    earned = found.impulses[source]
    for measure in range(len(earned)):
        earned[measure] = 0.0
    for i in range(count):
        firing = first + i
        proxel.dwell += shares.late[i]
        for measure in range(len(earned)):
            earned[measure] += (shares.early[i] + shares.late[i]) * firings.impulses[firing, measure]
        for outcome in range(firings.first_outcome[firing], firings.first_outcome[firing + 1]):
            target = firings.target[outcome]
            if target >= search.markings and not deadlines.observed:
                target, proxel.flags = marking, proxel.flags | FRONTIER
            for late in range(2):
                weight = firings.share[outcome] * (shares.late[i] if late else shares.early[i])
                if weight > 0:
                    copy_into(search.entered, search.aged if late else key)
                    now = LATE if late else rank
                    enter(firings, deadlines, search.entered, firings.clock[firing], target, now)
                    _connect(firings, cells, deadlines, found, search, source, late, weight)


@inlined
def _due(firings: Firings, cells: Cells, deadlines: Deadlines, key: Array, shares: Shares) -> tuple[int, int]:
    """Let the first clocks whose time is up fire at once. Returns their rank (or NOBODY) and the flags."""
    first, (ranks, _) = firings.first[key[-1]], parts(key, deadlines)
    count = firings.first[key[-1] + 1] - first
    lowest, tied = NOBODY, 0
    for i in range(count):
        clock, rank = firings.clock[first + i], NOBODY
        if clock >= cells.fixed:
            rank = LATE if cells.rows[cells.first[clock] + key[clock], OVERDUE] else NOBODY
        elif clock != NO_CLOCK and key[clock] == deadlines.delays[clock]:
            rank = ranks[clock]
        shares.early[i] = rank
        if rank < lowest:
            lowest, tied = rank, 0
        tied += rank == lowest
    for i in range(count):
        shares.early[i], shares.late[i] = (shares.early[i] == lowest) / tied, 0.0
    return lowest, SETTLING * (lowest <= 0) | DUE * (LATE < lowest < NOBODY) | JUMP * (lowest == 0)


@inlined
def _age(firings: Firings, cells: Cells, deadlines: Deadlines, key: Array, aged: Array) -> int:
    """Fill `aged` with the key one step later, and return the flags that this gives."""
    copy_into(aged, key)
    running, flags, idle = firings.running[key[-1]], 0, True
    for clock in range(len(running)):
        if not running[clock]:
            continue
        flags, idle = flags | FRESH * (key[clock] < (TICKS if clock < cells.fixed else 1)), False
        if clock < cells.fixed:
            aged[clock] += TICKS
            continue
        row = cells.first[clock] + key[clock]
        if cells.rows[row, OVERDUE]:
            continue
        if row + 1 == cells.first[clock + 1] and not deadlines.observed:
            flags |= TOO_OLD
        else:
            aged[clock] += 1
    return flags | FRESH * idle


@kernel
def _connect(
    firings: Firings,
    cells: Cells,
    deadlines: Deadlines,
    found: Found,
    search: _Search,
    source: int,
    late: int,
    weight: float,
) -> None:
    """Add an edge to the key `entered`, or to its neighbours on the grid."""
    count, choices, moved = search.counts[0], signed(0), 0
    while choices < 1 << moved:
        key, probability = search.entered, 1.0
        if cells.fixed:
            key = search.moved
            copy_into(key, search.entered)
            probability, moved = onto_grid(firings, deadlines, key, choices)
        choices += 1
        if count.edges == len(found.edges):
            count.full = True
            return
        edge = found.edges[count.edges]
        edge.source, edge.late, edge.weight = source, late, weight * probability
        edge.target = _proxel_of(cells, deadlines, found, search, key, late)
        count.edges += 1


@kernel
def _proxel_of(
    cells: Cells, deadlines: Deadlines, found: Found, search: _Search, key: Array, late: int
) -> int:
    """The number of this key, which is reached in this step or (`late`) the next. It may be pruned."""
    rarity = 0.0
    for clock in range(cells.fixed, len(cells.first) - 1):
        row = cells.first[clock] + key[clock]
        if row >= cells.first[clock + 1]:
            return LOST
        rarity += cells.rows[row, RARITY]
    if key[-1] >= search.markings:
        return ESCAPED
    if rarity > search.cutoff and deadlines.observed:
        return LOST
    count, slot = search.counts[0], _slot_of(found.keys, search.slots, key)
    number, step = signed(search.slots[slot]), count.step + late
    if number == NONE:
        if count.proxels == len(found.keys):
            count.full = True
            return LOST
        number = search.slots[slot] = count.proxels
        count.proxels += 1
        copy_into(found.keys[number], key)
        found.proxels[number].older = NONE
    elif found.proxels[number].first_step <= step:
        return number
    found.proxels[number].first_step = step
    search.waiting[count.next if late else count.now, step & 1] = number
    count.next, count.now = count.next + late, count.now + 1 - late
    return number
