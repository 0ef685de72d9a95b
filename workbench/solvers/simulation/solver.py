"""simulate and restart: the public solvers."""

import dataclasses
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import WorkbenchError, finite, positive, warn, whole
from ..._jit import Array
from ..._progress import progress
from ...net.expressions import Expression
from ...net.flat import CompiledNet
from ...net.model import Net
from ..question import LONG_RUN, compile_question
from ..result import Result, make_result
from ..workers import check_executor
from .batch import Experiment
from .budget import Budget
from .estimation import LEAST_CARRIERS, LONG_RUN_ENDS, Estimate, Estimator, Goal
from .horizon import Horizon, find_horizon
from .splitting import Hints, RestartResult, checked_hints, plan_splitting
from .trials import MEAN_STRETCH
from .wiring import wire

_RELATIVE_ERROR = 0.05


def simulate(
    net: Net,
    times: ArrayLike | None = None,
    *,
    accumulated: bool = False,
    relative_error: float | None = None,
    absolute_error: float = 0.0,
    confidence: float = 0.95,
    runs: int | None = None,
    seed: int | None = None,
    max_seconds: float = 60.0,
    executor: Any = None,
) -> Result:
    """Estimate a net's measures from independent replications, whatever its delays.

    Without `times` the measures are those of the long run, and the start-up phase is found and dropped;
    with `accumulated=True` they are integrated from 0 to each time. Replications go on until every
    interval reaches no further from its value than `relative_error` (default 0.05) times that value, or
    than `absolute_error`; or give their number as `runs`. After `max_seconds`, or on Ctrl-C, the estimate
    so far comes back with `converged=False` and a warning.

    All cores work, or else `executor`: any `concurrent.futures.Executor`, or a Dask client. The same `seed`
    gives the same result on each, unless time runs out.

    `work` counts `events`, the `pilot_events` among them, and `runs`. `details` holds the `seed`, also where
    none was given, and for the long run the mean `horizon` of a replication.
    """
    goal = _checked_goal(relative_error, absolute_error, confidence, runs)
    return _solve(net, times, accumulated, goal, _checked_budget(max_seconds, seed), executor, None)


def restart(
    net: Net,
    measure: str | None = None,
    times: ArrayLike | None = None,
    *,
    accumulated: bool = False,
    importance: Expression | None = None,
    thresholds: Sequence[float] | None = None,
    splits: int | Sequence[int] | None = None,
    relative_error: float | None = None,
    absolute_error: float = 0.0,
    confidence: float = 0.95,
    runs: int | None = None,
    seed: int | None = None,
    max_seconds: float = 60.0,
    executor: Any = None,
) -> RestartResult:
    """Estimate one measure that is rarely other than 0, by splitting the runs that get near it.

    `measure` may be left out if the net has only one. `importance` is an expression that rises towards
    the target; a trial that rises to one of the `thresholds` goes on as that many `splits` (one number, or
    one for each). Whatever is left out is derived from the net and from a pilot. A poor choice costs time,
    not correctness. The other arguments are those of `simulate`.

    `details` adds the `importance`, `importance_from` ("given", "state graph" or "structure"), `thresholds`,
    `splits`, a table of `levels` and a sample of `trials`; `.plot_levels()` and `.plot_trials()` draw those.
    """
    goal = _checked_goal(relative_error, absolute_error, confidence, runs)
    budget = _checked_budget(max_seconds, seed)
    CompiledNet(net)
    if measure is not None or len(net.measures) > 1:
        if not isinstance(measure, str):
            raise WorkbenchError(f"name the measure to estimate, one of {', '.join(net.measures)}.")
        net = net.with_measures(measure)
    hints = checked_hints(net, importance, thresholds, splits)
    return RestartResult(**vars(_solve(net, times, accumulated, goal, budget, executor, hints)))


def mean_passage_time(
    net: Net,
    condition: Expression,
    *,
    relative_error: float = 0.01,
    confidence: float = 0.95,
    seed: int | None = None,
    max_seconds: float = 60.0,
) -> Result:
    """The measure "mean_time" until the condition holds: infinite if a run halts without it."""
    goal, budget = _checked_goal(relative_error, 0.0, confidence, None), _checked_budget(max_seconds, seed)
    waiting = net.stopped_at(condition).with_measures(mean_time=f"not ({net._expression(condition)})")
    compiled = CompiledNet(waiting)
    experiment = Experiment(wire(compiled), LONG_RUN, True)
    budget.begin(experiment)
    with progress("Simulation") as budget.report:
        found, _ = Estimator(goal, budget, None).estimate(experiment, may_lengthen=False)
    troubles = list(_troubles(found, goal, compiled, LONG_RUN, "raise max_seconds"))
    return _result("simulate", compiled, LONG_RUN, found, goal, budget, troubles, {}, {}, False)


def _solve(
    net: Net,
    times: ArrayLike | None,
    accumulated: bool,
    goal: Goal,
    budget: Budget,
    executor: Any,
    hints: Hints | None,
) -> Result:
    compiled, points = compile_question(net, times, accumulated)
    check_executor(executor)
    experiment = Experiment(wire(compiled), points, bool(accumulated))
    horizon, splitting, details = Horizon(0, 0, ""), None, {}
    budget.begin(experiment)
    with progress("RESTART" if hints else "Simulation") as budget.report:
        if times is None:
            horizon = find_horizon(experiment.net, budget)
            experiment = Experiment(experiment.net, horizon.cheap * LONG_RUN_ENDS, True, stretches=True)
        if hints:
            splitting = plan_splitting(net, experiment, hints, budget)
            experiment, goal = splitting.experiment, dataclasses.replace(goal, hopeless=splitting.unreachable)
            if times is None:
                window = max(horizon.least, horizon.cheap / splitting.levels.overhead)
                experiment = dataclasses.replace(experiment, times=window * LONG_RUN_ENDS)
            details = splitting.details(budget)
        work = {"pilot_events": budget.events}
        estimator = Estimator(goal, budget, executor)
        found, experiment = estimator.estimate(experiment, may_lengthen=not horizon.doubt)

    remedy = "raise max_seconds" + (
        ", or give another importance" if hints else "; for a rare event use wb.restart"
    )
    troubles = list(_troubles(found, goal, compiled, points, remedy))
    if times is None:
        details["horizon"] = MEAN_STRETCH * float(experiment.times[-1])
        if doubt := horizon.doubt or ("the values still drift" if found.drifts else ""):
            found = found._replace(drifts=True)
            troubles.append(
                f"The long run was not reached: {doubt}. The values are means up to about time "
                f"{details['horizon']:.3g}, and the intervals do not cover what may come later; raise "
                "max_seconds, give times=, or use wb.markov or wb.proxel."
            )
    if estimator.capped or (splitting and splitting.levels.cut):
        troubles.append(
            "The splitting ran away and was capped. That adds no bias, but costs precision; use smaller "
            "splits, or leave them to the pilot."
        )
    method = "restart" if hints else "simulate"
    return _result(method, compiled, points, found, goal, budget, troubles, work, details, accumulated)


def _result(
    method: str,
    compiled: CompiledNet,
    points: Array,
    found: Estimate,
    goal: Goal,
    budget: Budget,
    troubles: list[str],
    work: dict[str, int],
    details: dict[str, Any],
    accumulated: bool,
) -> Result:
    if troubles:
        warn(" ".join(troubles))
    return make_result(
        method,
        [reward.name for reward in compiled.rewards],
        points,
        (found.value, found.low, found.high),
        seconds=time.perf_counter() - budget.started,
        work={"events": budget.events, **work, "runs": found.runs},
        converged=found.ending == "precise" and not found.drifts,
        confidence=goal.confidence,
        accumulated=bool(accumulated),
        details={"seed": budget.seed, "interrupted": found.ending == "interrupted", **details},
    )


def _troubles(
    found: Estimate, goal: Goal, compiled: CompiledNet, points: Array, remedy: str
) -> Iterator[str]:
    if found.ending in ("out of time", "interrupted"):
        cause = f"Time ran out ({remedy})" if found.ending == "out of time" else "Interrupted"
        yield f"{cause}: after {found.runs:,} replications the intervals are wider than was asked for."
    for measure, reward in enumerate(compiled.rewards if found.runs > 1 else []):
        missed = found.constant[:, measure] & (found.value[:, measure] == 0)
        carriers = found.carriers[:, measure].max()
        if missed.all() or (missed.any() and found.ending != "precise"):
            if goal.absolute_error < found.high[missed, measure].max():
                listed = np.array2string(points[missed], threshold=6, separator=", ")
                when = "" if missed.all() else f" at the times {listed} (absolute_error= accepts that)"
                bound = found.high[missed, measure].max()
                yield f"Measure {reward.name!r} had no hit{when}; its upper bound is {bound:.3g}."
        elif 0 < carriers < LEAST_CARRIERS and (goal.runs or found.ending != "precise"):
            yield (
                f"About {math.ceil(carriers)} of the {found.runs:,} replications carry the estimate of "
                f"{reward.name!r}, so its interval may be too narrow; it needs more runs."
            )


def _checked_goal(relative: float | None, absolute: float, confidence: float, runs: int | None) -> Goal:
    if not 0 < finite("confidence", confidence) < 1:
        raise WorkbenchError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
    if finite("absolute_error", absolute) < 0:
        raise WorkbenchError(f"absolute_error must not be negative, not {absolute!r}.")
    if runs is not None and (relative is not None or absolute):
        raise WorkbenchError("give either runs or the error to reach, not both.")
    if relative is None:
        relative = 0.0 if absolute else _RELATIVE_ERROR
    elif not 0 < finite("relative_error", relative) < 1:
        raise WorkbenchError(
            f"relative_error must lie between 0 and 1, such as 0.05 for 5%, not {relative!r}."
        )
    return Goal(confidence, relative, absolute, None if runs is None else whole("runs", runs, least=2))


def _checked_budget(max_seconds: float, seed: int | None) -> Budget:
    seconds = 1e12 if max_seconds == math.inf else positive("max_seconds", max_seconds)
    return Budget(
        seconds, int(np.random.default_rng().integers(2**32)) if seed is None else whole("seed", seed)
    )
