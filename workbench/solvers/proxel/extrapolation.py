"""The limit of values at halved steps, and its error.

Richardson's method removes one power of the step after another. Which powers occur depends on the net, so
several series are tried. None is taken on trust: the error of each column of the table follows from how
fast its own differences are seen to shrink, and the column with the smallest error wins.
"""

import itertools
import math

import numpy as np

from ..._jit import Array
from ..markov.accuracy import Estimate

LEAST_LEVELS = 4
_SAFETY = 2.0
_SLOWEST = 0.85  # differences that shrink less than this prove nothing
_HIGHEST_ORDER = 5  # credited to a difference that may be small by chance
_DEEPEST = 5
_BLUR_SAFETY = 10


def limit(levels: list[Estimate], regular: int, powers: list[float], blur: float = 0.0) -> Estimate:
    """`levels` are values with their errors other than that of the step.

    The last `regular` of them have all deadlines on the grid. `blur` is the longest delay, in steps, that
    the last is too coarse for.
    """
    values, noise = (np.array(part) for part in zip(*levels, strict=True))
    best = Estimate(values[-1], np.full(values[-1].shape, math.inf))
    if len(levels) < LEAST_LEVELS:
        return best
    if regular < LEAST_LEVELS or blur:
        # There is no series here: the factor of step ** 2 changes from one level to the next.
        best = Estimate(values[-1], _error(values, noise, 2))
        removed, its_noise = _without(values, noise, 2)
        best = _better(best, Estimate(removed[-1], 1.5 * _error(removed, its_noise, 2)))
        if blur and regular >= LEAST_LEVELS:
            # Beside a brief delay the error is linear, but only until the step is about as brief.
            removed, its_noise = _without(values, noise, 1)
            overshoot = _BLUR_SAFETY * blur * np.abs(np.diff(values[-3:], axis=0)).max(axis=0)
            best = _better(best, Estimate(removed[-1], 1.5 * _error(removed, its_noise, 2) + overshoot))
        return best
    for series in _series(powers):
        column, its_noise = values[-regular:], noise[-regular:]
        for order in series[: regular - 2]:
            best = _better(best, Estimate(column[-1], _error(column, its_noise, order)))
            column, its_noise = _without(column, its_noise, order)
    return best


def observed_order(levels: list[Estimate]) -> float:
    """From the last three levels, where the value moves most; NaN if it does not move at all."""
    if len(levels) < 3:
        return math.nan
    before, last = np.abs(np.diff([level.value for level in levels[-3:]], axis=0)).reshape(2, -1)
    moving = np.where(last > levels[-1].error.ravel(), last, 0.0)
    index = np.argmax(moving)
    return math.log2(before[index] / last[index]) if moving[index] and before[index] else math.nan


def _series(powers: list[float]) -> list[list[float]]:
    """Even powers for a smooth solution, all whole ones after a jump, and those of singular densities."""
    series = [{2.0, 4.0, 6.0, 8.0, 10.0}, {1.0, 2.0, 3.0, 4.0, 5.0}, {2.0, 3.0, 4.0, 5.0, 6.0}]
    if powers:
        pairs = [a + b for a, b in itertools.combinations_with_replacement(powers, 2)]
        for parts, least in ((powers, 1), (powers + pairs, 1), (powers + pairs, 0)):
            orders = {round(whole + part, 6) for whole in range(least, 5) for part in parts} - set(powers)
            series.append(orders | {2.0, 4.0})
    return [sorted(orders)[:_DEEPEST] for orders in series]


def _without(values: Array, noise: Array, order: float) -> tuple[Array, Array]:
    factor = 1 / (2**order - 1)
    return values[1:] + factor * np.diff(values, axis=0), (1 + factor) * noise[1:] + factor * noise[:-1]


def _error(values: Array, noise: Array, order: float) -> Array:
    """Of the last of at least three values, whose error shrinks with `order` at best."""
    gaps, best_ratio = np.abs(np.diff(values[-4:], axis=0)), 2.0 ** -min(order, _HIGHEST_ORDER)
    last = np.maximum(gaps[-1], best_ratio * gaps[-2])
    before = np.maximum(gaps[-2], best_ratio * gaps[-3]) if len(gaps) > 2 else gaps[-2]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(last <= noise[-1] + noise[-2], 0.5, last / before)
        to_come = np.where(ratio < _SLOWEST, last * np.maximum(ratio / (1 - ratio), 0.75), math.inf)
    # Two differences may well shrink by chance, and of many columns some will.
    return _SAFETY * (1 if len(gaps) > 2 else 2) * to_come + noise[-1]


def _better(one: Estimate, other: Estimate) -> Estimate:
    wins = other.error < one.error
    return Estimate(np.where(wins, other.value, one.value), np.where(wins, other.error, one.error))
