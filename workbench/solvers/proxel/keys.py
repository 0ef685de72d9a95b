"""The key of a proxel, and how a firing changes it.

A key is one row of integers: each clock's age, then a rank and a pauser for each deterministic clock,
then the marking. Ages count steps; those of deterministic clocks count TICKS to the step.

Deterministic clocks that descend from one instant form a *family*. Their deadlines differ by exact
amounts, so ties and near ties between them are real and must survive the grid. A family has one *rank*:
its order among those whose deadlines fall on the same grid point. Rank 0 descends from time 0 and is in
step with the observer. An early firing stands for the time just after a grid point and founds the highest
rank; a late one founds the lowest. Ranks are even, which leaves room just before and after each.

A family's next deadline is always on the grid. Where it would not be, the whole family moves to the grid
point before or after, with probabilities that keep the mean.
"""

from typing import NamedTuple

from ..._jit import Array, inlined, kernel
from .clocks import Firings

TICKS = 2**36
EARLY, LATE = 2**20, -(2**20)
"""The ranks of families that have just been founded."""
NOBODY = 2**30


class Deadlines(NamedTuple):
    delays: Array
    """In ticks, for each deterministic clock."""
    slack: int
    """Deadlines within so many ticks differ only by rounding."""
    observed: bool
    """False in the long run, where nobody looks at a particular time and rank 0 means nothing."""
    scratch: Array


@inlined
def parts(key: Array, deadlines: Deadlines) -> tuple[Array, Array]:
    """The ranks and the pausers."""
    fixed, end = len(deadlines.delays), len(key) - 1
    return key[end - 2 * fixed : end - fixed], key[end - fixed : end]


@kernel
def enter(firings: Firings, deadlines: Deadlines, key: Array, fired: int, marking: int, now: int) -> None:
    """Change `key` for the firing of a clock (or NO_CLOCK) that leads to `marking` at the rank `now`."""
    before, after = firings.running[key[-1]], firings.running[marking]
    dead = firings.first[marking] == firings.first[marking + 1]
    key[-1] = marking
    ranks, pausers = parts(key, deadlines)
    for clock in range(len(after)):
        wiped = clock == fired or dead or not (after[clock] or firings.resumes[clock])
        if wiped:
            key[clock] = 0
        if clock >= len(ranks):
            continue
        if wiped or not (before[clock] or firings.resumes[clock]):
            ranks[clock], pausers[clock] = now if after[clock] else 0, NOBODY
        elif before[clock] and not after[clock]:
            pausers[clock] = now
        elif after[clock] and not before[clock]:
            # A pause that one family both began and ended has an exact length, and breaks no kinship.
            if pausers[clock] != now:
                _forget_pauser(ranks, pausers, clock)
                ranks[clock] += now
            pausers[clock] = NOBODY
    if len(ranks):
        _renumber(deadlines, after, ranks, pausers)


@inlined
def _forget_pauser(ranks: Array, pausers: Array, clock: int) -> None:
    """Keep only whether the time that remains is just under (-1), at or just over (1) its grid value."""
    if pausers[clock] != NOBODY:
        lean = min(max(ranks[clock] - pausers[clock], -1), 1)
        ranks[clock], pausers[clock] = lean if len(ranks) > 1 else 0, NOBODY


@inlined
def _renumber(deadlines: Deadlines, running: Array, ranks: Array, pausers: Array) -> None:
    """Close the gaps between ranks, so that equal orders have equal keys."""
    used, count = deadlines.scratch, 0
    for clock in range(len(ranks)):
        alive = False
        for other in range(len(ranks)):
            alive |= running[other] and ranks[other] == pausers[clock]
        if not alive:
            _forget_pauser(ranks, pausers, clock)
        if running[clock] or alive:
            known = False
            for index in range(count):
                known |= used[index] == ranks[clock]
            if not known:
                used[count] = ranks[clock]
                count += 1
    for clock in range(len(ranks)):
        if running[clock] or pausers[clock] != NOBODY:
            ranks[clock] = _place(used[:count], ranks[clock], deadlines.observed)
        if pausers[clock] != NOBODY:
            pausers[clock] = _place(used[:count], pausers[clock], deadlines.observed)


@inlined
def _place(used: Array, rank: int, observed: bool) -> int:
    origin, place = 0 if observed else -NOBODY, 0
    for other in used:
        place += (origin < other <= rank) - (rank <= other < origin)
    return 2 * place


@kernel
def onto_grid(firings: Firings, deadlines: Deadlines, key: Array, choices: int) -> tuple[float, int]:
    """Move each family that is off the grid: to the later point where its bit of `choices` is set.

    Returns the probability of these choices, and how many families had one.
    """
    running, (ranks, _) = firings.running[key[-1]], parts(key, deadlines)
    probability, moved = 1.0, 0
    for clock in range(len(ranks)):
        if not running[clock]:
            continue
        soonest = deadlines.delays[clock] - key[clock]
        for other in range(len(ranks)):
            if running[other] and ranks[other] == ranks[clock]:
                soonest = min(soonest, deadlines.delays[other] - key[other])
        shift = _past_grid(soonest, deadlines.slack)
        if abs(shift) > deadlines.slack:
            later = choices >> moved & 1
            probability *= shift / TICKS if later else 1 - shift / TICKS
            shift, moved = shift - later * TICKS, moved + 1
        for other in range(len(ranks)):
            if running[other] and ranks[other] == ranks[clock]:
                key[other] += shift
                rounding = _past_grid(deadlines.delays[other] - key[other], deadlines.slack)
                key[other] += rounding if abs(rounding) <= deadlines.slack else 0
    return probability, moved


@inlined
def _past_grid(ticks: int, slack: int) -> int:
    return (ticks + slack) % TICKS - slack
