"""simulate and restart: the public solvers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import WorkbenchError, confidence_level, finite, positive, whole
from ...net.expressions import Expression
from ...net.flat import CompiledNet
from ...net.model import Net
from ..result import Result
from .budget import Budget
from .estimation import Goal
from .procedure import Procedure
from .splitting import RestartResult, checked_hints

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
    return Procedure(net, goal, _checked_budget(max_seconds, seed), executor).solve(times, accumulated)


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
    return RestartResult(**vars(Procedure(net, goal, budget, executor, hints).solve(times, accumulated)))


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
    return Procedure(waiting, goal, budget).until_halted()


def _checked_goal(relative: float | None, absolute: float, confidence: float, runs: int | None) -> Goal:
    confidence = confidence_level(confidence)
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
