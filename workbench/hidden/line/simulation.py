"""Simulating a line. Machine m's life is law 2m and its repair is law 2m + 1."""

from typing import NamedTuple

import numpy as np

from ..._errors import WorkbenchError
from ..._jit import Array, kernel
from ..._progress import progress
from ...net.distributions import Distribution, law_arrays
from ...net.laws import age_at
from ..records import MOST_EVENTS

_SLICE = 16_384


class Events(NamedTuple):
    time: Array
    law: Array
    """The delay that ended: even for a failure, odd for a repair."""


class _State(NamedTuple):
    now: Array
    down: Array
    remaining: Array


def simulate_events(
    delays: list[Distribution], stops_upstream: bool, until: float, random: np.random.Generator
) -> Events:
    """Everything that happens up to `until` to machines that start new."""
    laws, table = law_arrays(delays)
    lives = np.array([life.sample(1, random)[0] for life in delays[::2]])
    state = _State(np.zeros(1), np.zeros(len(lives), np.int64), lives)
    slices: list[Events] = []
    with progress("simulating") as report:
        while not slices or len(slices[-1].time) == _SLICE:
            if len(slices) * _SLICE > MOST_EVENTS:
                raise WorkbenchError(
                    f"the log passed {MOST_EVENTS:,} rows at time {state.now[0]:g}; give a smaller until=."
                )
            events = Events(np.empty(_SLICE), np.empty(_SLICE, np.int64))
            count = _advance(
                laws, table, stops_upstream, until, random.standard_exponential(_SLICE), state, events
            )
            slices.append(Events(events.time[:count], events.law[:count]))
            report(state.now[0] / until, "")
    return Events(*map(np.concatenate, zip(*slices, strict=True)))


@kernel
def _advance(
    laws: Array,
    table: Array,
    stops_upstream: bool,
    until: float,
    levels: Array,
    state: _State,
    events: Events,
) -> int:
    now, down, remaining = state
    for count in range(len(levels)):
        first_running, due, wait = 0, 0, np.inf
        for machine in range(len(down) - 1, -1, -1):
            if (down[machine] or machine >= first_running) and remaining[machine] < wait:
                due, wait = machine, remaining[machine]
            if down[machine] and stops_upstream:
                first_running = max(first_running, machine)
        if now[0] + wait > until:
            return count
        now[0] += wait
        for machine in range(len(down)):
            if down[machine] or machine >= first_running:
                remaining[machine] -= wait
        events.time[count], events.law[count] = now[0], 2 * due + down[due]
        down[due] = 1 - down[due]
        remaining[due] = age_at(laws[2 * due + down[due]], table, levels[count])
    return len(levels)
