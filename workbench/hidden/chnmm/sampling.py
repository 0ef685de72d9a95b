"""Drawing a trace from an automaton."""

import math
from typing import NamedTuple

import numpy as np

from ..._errors import WorkbenchError
from ..._jit import Array, inlined, kernel, signed
from ..._progress import progress
from ...net.laws import age_at, cumulative_hazard
from ..automaton import NONE, Automaton, FlatAutomaton
from ..lattice import Unexplored
from ..lattice_kernels import age_of, carry_ages
from ..records import MOST_EVENTS

_SLICE = 4096


class _Walk(NamedTuple):
    now: Array
    state: Array
    ages: Array
    new_ages: Array


def sample_firings(
    automaton: Automaton, until: float, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The time, transition and symbol of each firing up to `until`."""
    model, start = automaton.flat(), np.cumsum(automaton.space.start)
    state = np.searchsorted(start, random.random(1) * start[-1], "right")
    walk = _Walk(np.zeros(1), state, np.zeros(len(model.slots)), np.zeros(len(model.slots)))
    slices: list[tuple[Array, Array]] = []
    with progress("sampling") as report:
        while not slices or len(slices[-1][0]) == _SLICE:
            if len(slices) * _SLICE > MOST_EVENTS:
                raise WorkbenchError(
                    f"the trace passed {MOST_EVENTS:,} rows at time {walk.now[0]:g}; give a smaller until=."
                )
            times, fired = np.empty(_SLICE), np.empty((_SLICE, 2), np.int64)
            count = _advance(model, until, random.random((_SLICE, len(model.clocks) + 2)), walk, times, fired)
            if walk.state[0] >= model.expanded:
                raise Unexplored
            slices.append((times[:count], fired[:count]))
            report(walk.now[0] / until, "")
    times, fired = map(np.concatenate, zip(*slices, strict=True))
    return times, fired[:, 0], fired[:, 1]


@kernel
def _advance(
    model: FlatAutomaton, until: float, uniforms: Array, walk: _Walk, times: Array, fired: Array
) -> int:
    for count in range(len(times)):
        first, end = model.first_firing[walk.state[0]], model.first_firing[walk.state[0] + 1]
        due, wait, tie_breaker = NONE, math.inf, 0.0
        for firing in range(first, end):
            # Drawing anew given the age has the same law as keeping the earlier draw.
            transition = model.transition[firing]
            law, uniform = model.laws[transition], uniforms[count, transition]
            age = min(age_of(model.clocks[transition], walk.ages), model.clocks[transition].end * (1 - 1e-15))
            level = cumulative_hazard(law, model.table, age) - math.log1p(-uniform) / model.rate[firing]
            remaining = max(age_at(law, model.table, level) - age, 0.0)
            tied = abs(remaining - wait) <= 1e-13 * (walk.now[0] + remaining)
            if uniform > tie_breaker if tied else remaining < wait:
                due, wait, tie_breaker = firing, remaining, uniform
        if walk.now[0] + wait > until:
            return count
        if wait > 1e-13 * walk.now[0]:
            walk.now[0] += wait
        for transition in model.transition[first:end]:
            if model.clocks[transition].slot != NONE:
                walk.ages[model.clocks[transition].slot] += wait
        transition, outcomes = model.transition[due], model.first_outcome[due]
        outcomes += _drawn(model.log_share[outcomes : model.first_outcome[due + 1]], uniforms[count, -1])
        walk.state[0] = model.target[outcomes]
        carry_ages(model, signed(transition), walk.state[0], walk.ages, walk.new_ages)
        for slot in range(len(walk.ages)):
            walk.ages[slot] = walk.new_ages[slot]
        times[count], fired[count, 0] = walk.now[0], transition
        fired[count, 1] = _drawn(model.log_emissions[transition], uniforms[count, -2])
    return len(times)


@inlined
def _drawn(log_shares: Array, uniform: float) -> int:
    chosen = 0
    for index in range(len(log_shares)):
        if log_shares[index] > -math.inf and uniform >= 0:
            chosen, uniform = index, uniform - math.exp(log_shares[index])
    return chosen
