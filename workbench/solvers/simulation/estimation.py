"""Replications until the intervals are narrow enough, in batches whose order and seeds are fixed."""

import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._jit import Array
from ...net.flat import firable
from ..workers import Cancellation, in_order
from .batch import ENDLESS, Batch, Experiment
from .budget import Budget
from .horizon import DROPPED, WINDOWS
from .intervals import ROUNDING, Moments, value_range

_LEAST_RUNS, _ENOUGH_RUNS = 40, 200
LEAST_CARRIERS = 12
_MOST_CELLS = 2**19  # of one batch's rewards
_FIRST_STEPS, _MOST_STEPS = 2**15, 2**21
_PATIENCE = 2e7  # steps spent on a value without a hit, when there is nothing else to wait for

LONG_RUN_ENDS = np.array([DROPPED - 1, DROPPED, 5, WINDOWS], float)
"""The windows at whose end a long-run replication is observed."""
_LONG_RUN_FORMS = np.array([[0, 0, 1 / 14, 1 / 14], [0, 1 / 4, 1 / 4, -1 / 11]])
"""From the rewards between those ends: the mean of the kept windows, and early windows minus late ones."""

Ending = Literal["precise", "too short", "no hits", "out of time", "interrupted"]


@dataclass(frozen=True)
class Goal:
    confidence: float
    relative_error: float
    absolute_error: float = 0.0
    runs: int | None = None
    hopeless: bool = False
    """Whether it is known that there will be no hit."""


class Estimate(NamedTuple):
    """Each array is times by measures."""

    value: Array
    low: Array
    high: Array
    carriers: Array
    constant: Array
    """Where all replications agreed, though that was not certain beforehand."""
    unseen: Array
    """By how much a replication of a kind that was not seen may differ."""
    runs: int
    drifts: bool
    ending: Ending
    lengthening: float = 1.0


class _Summary(NamedTuple):
    moments: Moments
    steps: int
    fired: Array
    capped: int
    complete: bool


class Estimator:
    """A long-run experiment is one that stretches; its times are LONG_RUN_ENDS times the window."""

    def __init__(self, goal: Goal, budget: Budget, executor: Any) -> None:
        self._goal, self._budget, self._executor = goal, budget, executor
        self.capped = 0

    def estimate(self, experiment: Experiment, may_lengthen: bool) -> tuple[Estimate, Experiment]:
        """Also gives the experiment behind the estimate, whose replications may have been lengthened."""
        may_lengthen &= experiment.stretches
        found = self._replicate(experiment, may_lengthen, may_lengthen)
        while found.ending == "too short":
            longer = dataclasses.replace(experiment, times=found.lengthening * experiment.times)
            later = self._replicate(longer, may_lengthen, may_trade=False)
            if later.runs < 8 and later.ending in ("out of time", "interrupted"):
                return found._replace(ending=later.ending), experiment
            found, experiment = later, longer
        return found, experiment

    def _replicate(self, experiment: Experiment, may_lengthen: bool, may_trade: bool) -> Estimate:
        goal, budget, limits = self._goal, self._budget, _Limits(experiment)
        cells = (2 if experiment.stretches else len(experiment.times), len(experiment.net.compiled.rewards))
        self.fired = np.zeros(len(experiment.net.compiled.rules), np.int64)
        moments, steps, shown = Moments.of(np.zeros((0, *cells))), 0, (0.0, "")
        try:
            with closing(in_order(self._tasks(experiment), self._executor)) as summaries:
                for summary in summaries:
                    if summary:
                        moments, steps = moments + summary.moments, steps + summary.steps
                        budget.events += int(summary.fired.sum())
                        self.fired += summary.fired
                        self.capped += summary.capped
                        found = limits.estimate(moments, goal.confidence, "precise")
                        shown, ending = _progress(found, goal), _ending(found, goal, steps)
                        if ending == "precise" and found.drifts and may_lengthen:
                            return found._replace(ending="too short", lengthening=4)
                        if ending:
                            return found._replace(ending=ending)
                        if may_trade and (factor := _trade(found, moments, goal, budget.steps / steps)):
                            return found._replace(ending="too short", lengthening=factor)
                    # Give tasks a moment to hand in the replications that they have finished.
                    if (summary and not summary.complete) or (budget.used - 1) * budget.seconds > 0.5:
                        break
                    budget.report(max(shown[0], budget.used), shown[1])
        except KeyboardInterrupt:
            if moments.count < 2:
                raise
            return limits.estimate(moments, goal.confidence, "interrupted")
        return limits.estimate(moments, goal.confidence, "out of time")

    def _tasks(self, experiment: Experiment) -> Iterator[Callable[[Cancellation], _Summary]]:
        """Batches start small and grow, so that an easy question is not worked past its answer."""
        seeds, left = self._budget.stream(), self._goal.runs
        room = max(_MOST_CELLS // (len(experiment.times) * len(experiment.net.compiled.rewards)), 1)
        for index in itertools.count():
            growth = 2 ** min(index // 2, 40)
            if left is None:
                steps = min(_FIRST_STEPS * growth, _MOST_STEPS)
                runs = min(room, steps // len(experiment.times) + 1)
            elif left == 0:
                return
            else:
                steps, runs = ENDLESS, min(room, 4 * growth**2, left, 1 + (self._goal.runs or 0) // 16)
                left -= runs
            deadline = time.time() + (1 - self._budget.used) * self._budget.seconds
            yield functools.partial(_summarise, experiment, seeds.spawn(1)[0], runs, steps, deadline)


def _summarise(
    experiment: Experiment,
    seed: np.random.SeedSequence,
    runs: int,
    steps: int,
    deadline: float,
    cancellation: Cancellation,
) -> _Summary:
    batch = Batch(experiment, seed, runs)
    complete = batch.run(lambda: not cancellation.cancelled and time.time() < deadline, enough_steps=steps)
    rows = batch.rewards
    if experiment.stretches:
        rows = np.einsum("fw,rwm->rfm", _LONG_RUN_FORMS / experiment.times[0], rows)
    elif experiment.accumulates:
        rows = rows.cumsum(axis=1)
    with np.errstate(invalid="ignore"):
        moments = Moments.of(rows)
    return _Summary(
        moments, int(batch.cursor["steps"]), batch.agenda.fired, int(batch.cursor["capped"]), complete
    )


class _Limits:
    """What the measures' expressions say beforehand: their ranges, and how large an unseen value may be."""

    def __init__(self, experiment: Experiment) -> None:
        compiled, self._long_run = experiment.net.compiled, experiment.stretches
        times = experiment.times[-1:, None] if self._long_run else experiment.times[:, None]
        span = times if experiment.accumulates and not self._long_run else np.ones_like(times)
        ranges = np.array([value_range(reward.rate) for reward in compiled.rewards])
        with np.errstate(invalid="ignore"):
            self._least, self._most = (
                np.nan_to_num(span * ends, posinf=np.inf, neginf=-np.inf) for ends in ranges.T
            )
        self._unseen = span * [_size(reward.rate) for reward in compiled.rewards]
        for measure, reward in enumerate(compiled.rewards):
            for impulse in reward.impulses.values() if experiment.accumulates else ():
                least, most = value_range(impulse)
                self._least[:, measure] -= math.inf if least < 0 else 0
                self._most[:, measure] += math.inf if most > 0 else 0
                self._unseen[:, measure] += _size(impulse) / (times[:, 0] if self._long_run else 1)
        self._certain = (times == 0) & _starts_surely(experiment) | (self._least == self._most)

    def estimate(self, moments: Moments, confidence: float, ending: Ending) -> Estimate:
        rows = slice(1 if self._long_run else None)
        value = moments.mean[rows] if moments.count else np.full_like(self._least, math.nan)
        bounded = np.isfinite(self._most - self._least)
        unseen = np.where(bounded, self._most - self._least, np.maximum(self._unseen, np.abs(value)))
        with np.errstate(invalid="ignore"):
            low, high = (bound[rows] for bound in moments.interval(confidence, unseen))
        certain = self._certain & (moments.count > 0) | np.isinf(value)
        value, low, high = (
            np.clip(np.where(certain, value, numbers), self._least, self._most)
            for numbers in (value, low, high)
        )
        constant = moments.constant[rows] & ~certain
        drifts = self._long_run and _drifts(moments)
        return Estimate(
            value, low, high, moments.carriers[rows], constant, unseen, moments.count, drifts, ending
        )


def _size(node: Any) -> float:
    size = max(map(abs, value_range(node, most_tokens=1)))
    return size if 0 < size < math.inf else 1.0


def _starts_surely(experiment: Experiment) -> bool:
    compiled = experiment.net.compiled
    if experiment.times[0] > 0:
        return False
    with compiled.explaining(compiled.initial):
        return not firable(compiled.flat, compiled.initial, np.zeros(len(compiled.rules)))


def _drifts(moments: Moments) -> bool:
    """Whether the early windows differ from the late ones by more than chance."""
    low, high = (bound[1] for bound in moments.interval(1 - 0.01 / moments.mean.shape[1], 0.0))
    return moments.count >= 8 and bool(
        (np.maximum(low, -high) > 100 * ROUNDING * np.abs(moments.mean[0])).any()
    )


def _excess(found: Estimate, goal: Goal) -> Array:
    """Each interval's longer side, in units of the error that was asked for."""
    with np.errstate(all="ignore"):
        reach = np.maximum(found.high - found.value, found.value - found.low)
        allowed = np.maximum(goal.relative_error * np.abs(found.value), goal.absolute_error)
        return np.where(found.low == found.high, 0, reach / allowed)


def _ending(found: Estimate, goal: Goal, steps: int) -> Ending | None:
    if np.isinf(found.value).all():
        return "precise"
    if found.runs < (goal.runs or _LEAST_RUNS):
        return None
    excess = _excess(found, goal)
    # A few carriers say little about the variance, unless even a tenfold error would not matter.
    met = (excess <= 1) & ((found.carriers >= LEAST_CARRIERS) | found.constant | (excess <= 0.1))
    if goal.runs or met.all():
        return "precise"
    missed = found.constant & (found.value == 0)
    others_done = (met | missed).all() and (goal.hopeless or (found.value != 0).any())
    return "no hits" if others_done and steps > _PATIENCE else None


def _trade(found: Estimate, moments: Moments, goal: Goal, affordable: float) -> float:
    """By what factor to trade many short replications for a few long ones, or 0.

    That costs the same, and leaves less of the start-up bias beside the narrower interval. `affordable` is
    the budget in units of the work so far.
    """
    excess = np.where(found.carriers[0] >= 5, _excess(found, goal)[0], 0)
    worst = excess.argmax()
    # Runs that end in different closed classes differ however long they are; their windows then do not.
    mixes = moments.squares[1, worst] > 2 * moments.squares[0, worst]
    if goal.runs or found.runs < _LEAST_RUNS or excess[worst] < 2.5 or not mixes:
        return 0.0
    factor = min(excess[worst] ** 2, affordable) * found.runs / _ENOUGH_RUNS
    return min(factor, 64) if factor >= 2 else 0.0


def _progress(found: Estimate, goal: Goal) -> tuple[float, str]:
    excess = np.nan_to_num(_excess(found, goal), nan=math.inf, posinf=math.inf)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    value, high = found.value[worst], found.high[worst]
    reach = max(high - value, value - found.low[worst]) if math.isfinite(value) else math.nan
    status = f"{value:.4g} ± {reach / abs(value):.1%}" if value else f"no hit yet, below {high:.2g}"
    return (found.runs / goal.runs if goal.runs else 1 / max(excess[worst], 1) ** 2), status
