"""Whether durations could have come from their fitted delay.

The distance is Anderson and Darling's, between the Kaplan-Meier estimate and the fitted distribution. Its tables
do not apply to fitted parameters, censoring or rounded times. So the p-value comes from samples that are drawn
from the fitted delay, censored and rounded like the data, and fitted anew.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ...hidden.lifetimes import Evidence, FreeDelay, fittable
from ...hidden.records import half_tick
from ...net.distributions import Distribution, Exponential

LEAST_CHECKED = 8
MOST_CHECKED = 2000
"""Of more durations, so many are chosen at random."""
LEVEL = 0.05
DRAWS = 199


class Sample(NamedTuple):
    durations: Array
    censored: Array

    @property
    def complete(self) -> int:
        return int(np.sum(~self.censored))

    def evidence(self, tick: float, delay: Distribution) -> Evidence:
        """A duration that was rounded to 0 counts as half a tick, as in `fit_lifetimes`."""
        least = 0 if isinstance(delay, Exponential) else tick / 2
        ages, position = np.unique(np.where(self.durations > 0, self.durations, least), return_inverse=True)
        return Evidence(ages, np.bincount(position).astype(float), np.bincount(position, ~self.censored))


def kaplan_meier(reached: Array, ended: Array) -> Array:
    """The share that has ended by each age, from the numbers that reached just that age and that ended at it."""
    return 1 - np.cumprod(1 - ended / np.cumsum(reached[::-1])[::-1])


def distance(evidence: Evidence, hazards: Array) -> float:
    """n times the integral of (estimate - F)^2 / (F (1 - F)) dF, as far as the estimate reaches.

    `hazards` is the fitted cumulative hazard at the evidence's ages.
    """
    hazards = np.maximum(hazards, 1e-12)
    estimate, fitted = kaplan_meier(evidence.reached, evidence.ended), -np.expm1(-hazards)
    levels, logs = estimate[:-1], np.log(fitted)
    total = hazards[0] + levels**2 @ np.diff(logs) + (1 - levels) ** 2 @ np.diff(hazards)
    total -= logs[-1] + 1 if estimate[-1] == 1 else fitted[-1]
    return float(evidence.reached.sum() * total)


def p_value(sample: Sample, fitted: Distribution, draws: int, random: np.random.Generator) -> float:
    """The chance of a distance as large as the sample's if the family is right; NaN if it cannot be had.

    Drawing stops early once the p-value is sure to exceed LEVEL, which keeps it valid (Besag and Clifford).
    """
    if len(sample.durations) > MOST_CHECKED:
        chosen = random.choice(len(sample.durations), MOST_CHECKED, replace=False)
        sample = Sample(sample.durations[chosen], sample.censored[chosen])
    delay = FreeDelay(fitted, tuple(fittable(fitted)))
    if not draws or not delay.free or sample.complete < LEAST_CHECKED:
        return math.nan
    tick = 2 * half_tick(sample.durations)

    def refitted(sample: Sample, start: Array) -> tuple[Array, float]:
        evidence = sample.evidence(tick, fitted)
        point, converged = delay.maximise(start, evidence)
        return point, distance(evidence, delay.curves(point, evidence.ages)[0]) if converged else math.nan

    point, observed = refitted(sample, delay.origin)
    if math.isnan(observed):
        return math.nan
    model, larger, enough = delay.at(point), 0, math.ceil(LEVEL * (draws + 1))
    limits = _Censoring(sample)
    for drawn in range(1, draws + 1):
        size = len(sample.durations)
        # The difference of two rounded times is rounded up or down at random.
        ages, limit = (
            np.floor(model.sample(size, random) / tick + random.random(size)) * tick,
            limits.draw(random),
        )
        imitation = Sample(np.minimum(ages, limit), ages > limit + tick / 2)
        larger += not (imitation.complete > 1 and refitted(imitation, point)[1] < observed)
        if larger == enough:
            return larger / drawn
    return (larger + 1) / (draws + 1)


class _Censoring:
    """When each duration would have been cut short: known if it was, and else drawn from the censoring's own
    Kaplan-Meier estimate beyond the duration."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        ages, position = np.unique(sample.durations, return_inverse=True)
        self._shares = kaplan_meier(np.bincount(position), np.bincount(position, sample.censored))
        self._passed, self._ages = np.append(0, self._shares)[position], np.append(ages, np.inf)

    def draw(self, random: np.random.Generator) -> Array:
        shares = self._passed + (1 - self._passed) * random.random(len(self._passed))
        drawn = self._ages[np.searchsorted(self._shares, shares, "right")]
        return np.where(self._sample.censored, self._sample.durations, drawn)
