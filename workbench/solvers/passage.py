"""mean_time_to: the mean time until a condition first holds, for any net."""

import dataclasses
import math
import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._errors import WorkbenchError, whole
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
from .result import Result, make_result

_MEASURE = "mean_time"
_INFINITE = Estimate(np.array(math.inf), np.array(0.0))
_MOST_GENERAL_STATES = 20_000  # with general delays, a larger net is left to simulation
_TOLERANCES = {"markov": 1e-8, "proxel": 1e-4, "simulate": 1e-2}
_SAFETY = 1e6  # the time beyond the explored markings is taken as at most this many times that within them


def mean_time_to(
    net: Net,
    condition: Expression,
    *,
    tolerance: float | None = None,
    max_states: int = MAX_STATES,
    max_seconds: float = 120.0,
    seed: int | None = None,
) -> Result:
    """The mean time until `condition`, an expression or the name of a measure, first holds.

    The result has the one measure "mean_time". A vanishing marking counts. The time is 0 if the condition
    holds at the start, and infinite if it may never come to hold.

    The result's `method` says how it was found: "markov" if all delays are exponential, otherwise "proxel",
    and "simulate" (with `seed` and a 95% confidence interval) where those two cannot cope. `tolerance` is
    relative; it defaults to 1e-8, 1e-4 and 1e-2 for the three. No more than `max_states` markings are
    explored. After `max_seconds` the result has `converged=False`, and there is a warning.
    """
    started = time.perf_counter()
    CompiledNet(net)
    stopped = _without_counters(net.stopped_at(condition).with_measures(goal=net._expression(condition)))
    compiled = CompiledNet(stopped)
    effort = checked_effort(_TOLERANCES["markov"] if tolerance is None else tolerance, max_seconds)
    general = compiled.flat.transitions["kind"] == GENERAL
    limit = min(
        whole("max_states", max_states, least=1), _MOST_GENERAL_STATES if general.any() else max_states
    )
    for space in _spaces(compiled, int(limit)):
        goal = compiled.rate_rewards(space.markings)[:, 0] != 0
        if general[space.transition].any():
            found = _INFINITE if _is_infinite(compiled, space, goal) else None
        else:
            found = _exponential(space, goal, effort)
        if found or time.perf_counter() > effort.deadline:
            break
    if not found:
        return _estimated(stopped, space.expanded == len(space.markings), tolerance, effort.deadline, seed)

    value, error = float(found.value), float(found.error)
    converged = error <= effort.tolerance * value
    if not converged:
        warn_of_shortfall(effort)
    return make_result(
        "markov",
        [_MEASURE],
        [math.inf],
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
    net = net._copy()
    for name, transition in net.transitions.items():
        outputs = {place: weight for place, weight in transition.outputs.items() if place in read}
        net._transitions[name] = dataclasses.replace(transition, outputs=outputs)
    return net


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


def _is_infinite(compiled: CompiledNet, space: StateSpace, goal: Array) -> bool:
    """Whether the graph proves the mean infinite."""
    ends = goal | (np.arange(len(goal)) >= space.expanded)
    delays = {index: delay for index in np.unique(space.transition) if (delay := compiled.rules[index].delay)}
    if any(delay.quantile(0.0) > 0 or delay.quantile(1.0) < math.inf for delay in delays.values()):
        return not ends.any()  # such a delay may always win or lose, so a path need not be possible
    unrivalled = np.unique(space.transition[space.first_firing[:-1][np.diff(space.first_firing) == 1]])
    endless = any(delays[index].expectation() == math.inf for index in unrivalled)
    return endless or _may_miss(rate_matrix(space), ends)


def _estimated(
    stopped: Net, small: bool, tolerance: float | None, deadline: float, seed: int | None
) -> Result:
    from .simulation import mean_passage_time

    return mean_passage_time(
        stopped,
        "goal",
        relative_error=tolerance or _TOLERANCES["simulate"],
        seed=seed,
        max_seconds=max(deadline - time.perf_counter(), 1.0),
    )
