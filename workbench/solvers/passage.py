"""mean_time_to: the mean time until a condition first holds, for any net."""

import dataclasses
import math
import time
import warnings
from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse

from .._errors import WorkbenchError, WorkbenchWarning, unknown, warn, whole
from .._jit import Array
from .._progress import progress
from ..net.expressions import Expression, places_in
from ..net.flat import GENERAL, CompiledNet
from ..net.model import Net
from ..net.statespace import MAX_STATES, StateSpace, TooManyStates, state_space
from .markov.accuracy import ROUNDING, Effort, Estimate
from .markov.chain import levels_of, rate_matrix
from .markov.long_run import closed_classes, time_to_reach, without_loops
from .markov.solver import checked_effort, warn_of_shortfall
from .question import LONG_RUN
from .result import Result, make_result

_MEASURE = "mean_time"
_METHODS = ("auto", "proxel", "simulate")
_INFINITE = Estimate(np.array(math.inf), np.array(0.0))
_MARKOV_TOLERANCE, _PROXEL_TOLERANCE, _SIMULATION_TOLERANCE = 1e-8, 1e-4, 1e-2
_MOST_GENERAL_STATES = 20_000  # with general delays, no more markings are searched for an infinite mean
_PROXEL_SECONDS = 25.0  # spent on digits that nobody asked for, before simulating
_SAFETY = 1e6  # the time beyond the explored markings is taken as at most this many times that within them


def mean_time_to(
    net: Net,
    condition: Expression,
    *,
    method: Literal["auto", "proxel", "simulate"] = "auto",
    tolerance: float | None = None,
    max_states: int = MAX_STATES,
    max_seconds: float = 120.0,
    seed: int | None = None,
) -> Result:
    """The mean time until `condition`, an expression or the name of a measure, first holds.

    The result has the one measure "mean_time". A vanishing marking counts. The time is 0 if the condition
    holds at the start, and infinite if it may never come to hold.

    `method="auto"` solves the Markov chain, of at most `max_states` markings, if all delays are exponential.
    Otherwise it tries proxels and then simulation, which takes `seed` and gives a 95% confidence interval;
    the result's `method` says which one answered. `tolerance` is relative. Without one the three aim at
    1e-8, 1e-4 and 1e-2, and the last is enough to count as converged. After `max_seconds` the result has
    `converged=False`, and there is a warning.
    """
    started = time.perf_counter()
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    CompiledNet(net)  # refuses what is no net
    stopped = _without_counters(net.stopped_at(condition).with_measures(goal=net._expression(condition)))
    compiled = CompiledNet(stopped)
    effort = checked_effort(_MARKOV_TOLERANCE if tolerance is None else tolerance, max_seconds)
    general, limit = compiled.flat.transitions["kind"] == GENERAL, whole("max_states", max_states, least=1)
    if general.any() or method != "auto":
        limit = min(limit, _MOST_GENERAL_STATES)
    for space in _spaces(compiled, limit):
        goal = compiled.rate_rewards(space.markings)[:, 0] != 0
        if general[space.transition].any() or method != "auto":
            if _is_infinite(compiled, space, goal):
                return _result("reachability", _INFINITE, space, effort, started)
        elif found := _exponential(space, goal, effort):
            return _result("markov", found, space, effort, started)
        if time.perf_counter() > effort.deadline:
            break

    sure = space.expanded == len(goal) and _any_path_is_possible(compiled, space)
    result = _estimated(stopped, method, sure, tolerance, effort.deadline, seed)
    return dataclasses.replace(result, seconds=time.perf_counter() - started)


def _result(method: str, found: Estimate, space: StateSpace, effort: Effort, started: float) -> Result:
    value, error = float(found.value), float(found.error)
    if not (converged := error <= effort.tolerance * value):
        warn_of_shortfall(effort)
    return make_result(
        method,
        [_MEASURE],
        LONG_RUN,
        (value, max(value - error, 0), value + error),
        seconds=time.perf_counter() - started,
        work={"states": len(space.markings), **effort.work},
        converged=converged,
        details={"methods": effort.methods},
    )


def _without_counters(net: Net) -> Net:
    """The net without its arcs into places that nothing reads, such as a count of repairs."""
    compiled = CompiledNet(net)
    nodes = [reward.rate for reward in compiled.rewards]
    for rule in compiled.rules:
        nodes += [*rule.conditions, rule.rate, *rule.changes.values()]
    read = {place for node in nodes for place in places_in(node)}
    transitions = []
    for transition in net.transitions.values():
        outputs = {place: weight for place, weight in transition.outputs.items() if place in read}
        transitions.append(dataclasses.replace(transition, outputs=outputs))
    return net._with_transitions(transitions)


def _spaces(compiled: CompiledNet, max_states: int) -> Iterator[StateSpace]:
    """The whole state space; if that is too large, ever larger parts, since the far ones may not matter."""
    try:
        yield state_space(compiled, max_states)
    except TooManyStates:
        for divisor in (4096, 256, 16, 2):
            yield state_space(compiled, 1 + max_states // divisor, truncate=True)


def _exponential(space: StateSpace, goal: Array, effort: Effort) -> Estimate | None:
    """The mean time; None if the unexplored markings matter."""
    rates = rate_matrix(space)
    beyond = ~goal & (np.arange(len(goal)) >= space.expanded)
    if _may_miss(rates, goal | beyond):
        return _INFINITE
    if not goal.any() or space.start[beyond].any():
        return None
    with progress("Markov") as effort.report:
        times, errors = time_to_reach(rates, space.start, goal | beyond, effort, levels_of(space.markings))
    # Times are infinite here only if they overflow.
    value, error = times.sum(), errors.sum() + 64 * ROUNDING * times.sum()
    if not math.isfinite(value):
        raise WorkbenchError("the mean time is finite but too large for a floating-point number.")
    if beyond.any():
        doubt = _SAFETY * (np.minimum(times + errors, 1e290) @ (rates @ beyond.astype(float)))
        return Estimate(value, error + doubt * value) if doubt <= effort.tolerance / 2 else None
    return Estimate(value, error)


def _may_miss(rates: sparse.csr_array, ends: Array) -> bool:
    return bool(((closed_classes(without_loops(rates)) >= 0) & ~ends).any())


def _any_path_is_possible(compiled: CompiledNet, space: StateSpace) -> bool:
    """A delay with a least or a greatest value may always win or lose its race, and so rule paths out."""
    delays = (compiled.rules[transition].delay for transition in np.unique(space.transition))
    return all(delay.quantile(0.0) == 0 and delay.quantile(1.0) == math.inf for delay in delays if delay)


def _is_infinite(compiled: CompiledNet, space: StateSpace, goal: Array) -> bool:
    """Whether the graph proves the mean infinite."""
    ends = goal | (np.arange(len(goal)) >= space.expanded)
    if not _any_path_is_possible(compiled, space):
        return not ends.any()
    unrivalled = np.unique(space.transition[space.first_firing[:-1][np.diff(space.first_firing) == 1]])
    delays = (compiled.rules[transition].delay for transition in unrivalled)
    return any(delay and delay.expectation() == math.inf for delay in delays) or _may_miss(
        rate_matrix(space), ends
    )


def _estimated(
    stopped: Net, method: str, sure: bool, tolerance: float | None, deadline: float, seed: int | None
) -> Result:
    """By proxels if they are accurate enough; otherwise by simulation, unless that does worse."""
    from .simulation import mean_passage_time

    enough, numerical = tolerance or _SIMULATION_TOLERANCE, None
    if method != "simulate":
        seconds = _seconds_until(deadline)
        if method == "auto":
            seconds = seconds / 2 if tolerance else min(seconds / 2, _PROXEL_SECONDS)
        numerical = _by_proxels(stopped, sure, tolerance or _PROXEL_TOLERANCE, time.perf_counter() + seconds)
        if _relative_error(numerical) <= enough:
            return dataclasses.replace(numerical, converged=True)
    if not numerical or method == "auto":
        with warnings.catch_warnings(record=True, action="always", category=WorkbenchWarning) as heard:
            seconds = _seconds_until(deadline)
            best = mean_passage_time(stopped, "goal", relative_error=enough, seed=seed, max_seconds=seconds)
        if not numerical or best.converged or _relative_error(best) <= _relative_error(numerical):
            for warning in heard or ():
                warn(str(warning.message))
            return best
    warn(
        f"the mean time was not found to the relative tolerance {enough:g}; low and high show what is known. "
        "Raise the tolerance or max_seconds."
    )
    return dataclasses.replace(numerical, converged=False)


def _by_proxels(stopped: Net, sure: bool, tolerance: float, deadline: float) -> Result:
    """They give the time until the net settles. Unless it is `sure` to do so in the goal, that is checked."""
    from .proxel import mean_time_to_halt, proxel

    if not sure:
        with warnings.catch_warnings(action="ignore", category=WorkbenchWarning):
            waiting = stopped.with_measures(missed=f"not ({stopped._expression('goal')})")
            ending = proxel(waiting, tolerance=1e-3, max_seconds=_seconds_until(deadline) / 2)
        if ending.value("missed") != 0:
            known = (math.inf,) * 3 if ending.interval("missed")[0] > 0 else (math.nan, 0, math.inf)
            return make_result("proxel", [_MEASURE], LONG_RUN, known, seconds=0, work=ending.work)
    return mean_time_to_halt(stopped, tolerance=tolerance, max_seconds=_seconds_until(deadline))


def _seconds_until(deadline: float) -> float:
    return max(deadline - time.perf_counter(), 0.1)


def _relative_error(result: Result) -> float:
    value, (low, high) = result.value(_MEASURE), result.interval(_MEASURE)
    if low == high:
        return 0.0
    return max(high - value, value - low) / value if 0 < value < math.inf else math.inf
