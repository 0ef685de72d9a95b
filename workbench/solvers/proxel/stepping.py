"""Move probability through the proxels step by step, and read it off at the steps that are wanted."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._jit import Array, inlined, kernel
from .budget import Budget, stopwatch
from .graph import Flow
from .runs import NO_MASKS, Convolution, Masks, apply_run
from .sweeps import Rows, add_rows, closure, rows_of

_UNDERFLOW = 1e-200  # smaller numbers are dropped before they get denormal, and slow
_SLICE_WORK = 30_000_000


class System(NamedTuple):
    flow: Flow
    seen: Array
    """Readings by proxels: weights for the probability that arrives in the step of the reading."""
    earned: Array
    """Further readings by proxels: weights for all visits in the steps before."""
    masks: Masks = NO_MASKS


class Course(NamedTuple):
    readings: Array
    """Wanted steps by the rows of `seen`, then those of `earned`."""
    proxels: Array
    """For each step, how many had more than the threshold."""
    seconds: Array
    """For each step, the mean over its slice."""


class _Machine(NamedTuple):
    stay: Array
    later: Rows
    instant: Rows
    masks: Masks
    seen: Rows
    earned: Rows
    threshold: float
    reading_of: Array  # for each step its row of `readings`, or -1
    probabilities: Array  # a row for even steps and one for odd
    visits: Array
    store: Array
    readings: Array
    proxels: Array


def run(system: System, wanted: Array, threshold: float, budget: Budget, slices: int = 8) -> Course:
    """`wanted` are step numbers in ascending order. The run is timed in at least `slices` parts."""
    flow, steps = system.flow, int(wanted[-1])
    count = len(flow.start)
    convolution = Convolution(system.masks, steps)
    reading_of = np.full(steps + 1, -1, np.int32)
    reading_of[wanted] = np.arange(len(wanted))
    machine = _Machine(
        flow.stay,
        rows_of(flow.later),
        closure(flow.instant),
        convolution.near,
        rows_of(sparse.csr_array(system.seen)),
        rows_of(sparse.csr_array(system.earned), len(system.seen) + np.arange(len(system.earned))),
        threshold,
        reading_of,
        np.stack([flow.start, flow.start]),
        np.zeros(count if len(system.earned) else 0),
        convolution.store,
        np.zeros((len(wanted), len(system.seen) + len(system.earned))),
        np.zeros(steps + 1, np.int64),
    )
    work = count + flow.later.nnz + len(machine.instant.weight) + convolution.near.runs["length"].sum()
    length = int(max(1, min(_SLICE_WORK // work, -(-(steps + 1) // slices))))
    seconds, step, quickest = np.zeros(steps + 1), 0, np.inf
    _advance(machine, 0, 0)  # loads the kernel, which is no part of any step
    while step <= steps:
        began, end = stopwatch(), min(step + length, convolution.next_stop(step), steps + 1)
        _advance(machine, step, end)
        convolution.catch_up(end)
        seconds[step:end] = (stopwatch() - began) / (end - step)
        step, quickest = end, min(quickest, seconds[step])
        budget.check(step / (steps + 1), quickest * (steps - step) if step > 4 * length else 0.0)
    return Course(machine.readings, machine.proxels, seconds)


@kernel
def _advance(machine: _Machine, first: int, end: int) -> None:
    masks, visits = machine.masks, machine.visits
    for step in range(first, end):
        now, following = machine.probabilities[step & 1], machine.probabilities[1 - (step & 1)]
        for slot in range(len(masks.targets)):
            now[masks.targets[slot]] += machine.store[slot, step]
        if machine.reading_of[step] >= 0:
            readings = machine.readings[machine.reading_of[step]]
            add_rows(machine.seen, now, readings)
            add_rows(machine.earned, visits, readings)
        add_rows(machine.instant, now, now)
        for proxel in range(len(visits)):
            visits[proxel] += now[proxel]
        for index in range(len(masks.runs)):
            probability = now[masks.runs[index].source]
            if probability > _UNDERFLOW:
                apply_run(masks.runs, index, masks.weights, probability, machine.store, step)
        for proxel in range(min(len(now), 3)):  # the two sinks and the first real proxel follow none
            following[proxel] = 0.0
        alive = _shift(now[2:-1], machine.stay[3:], following[3:], machine.threshold)
        machine.proxels[step] = alive + (now[-1] > machine.threshold)
        add_rows(machine.later, now, following)
        for row in range(len(machine.later.target)):
            if following[machine.later.target[row]] < _UNDERFLOW:
                following[machine.later.target[row]] = 0.0


@inlined
def _shift(now: Array, stay: Array, following: Array, threshold: float) -> int:
    alive = 0
    for proxel in range(len(now)):
        alive += now[proxel] > threshold
        following[proxel] = now[proxel] * stay[proxel] if now[proxel] > _UNDERFLOW else 0.0
    return alive
