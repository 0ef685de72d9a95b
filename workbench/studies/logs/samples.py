"""Durations as a log holds them: some censored, and all rounded.

Where the rounding is coarse, a fit that takes the durations as exact is biased by more than its interval.
The likelihood is then that of the rounded values.
"""

import dataclasses
import functools
from typing import Self

import numpy as np

from ..._jit import Array
from ...hidden.lifetimes import Evidence, FreeDelay, fittable
from ...hidden.records import half_tick
from ...net.distributions import Distribution, Exponential

_LEAST_TO_SHOW_ROUNDING = 20
_FINE = 50
"""Rounding does not matter if the shortest tenth of the durations reaches so many ticks."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclasses.dataclass(frozen=True)
class Sample:
    durations: Array
    censored: Array
    are_differences: bool = True
    """The difference of two rounded times goes up or down at random; a duration goes to the nearest tick."""

    @property
    def complete(self) -> int:
        return int(np.sum(~self.censored))

    @functools.cached_property
    def tick(self) -> float:
        return 2 * half_tick(self.durations[~self.censored])

    @functools.cached_property
    def _is_rounded(self) -> bool:
        ticks = self.durations[~self.censored] / self.tick
        return bool(np.abs(ticks - ticks.round()).max(initial=0) < 0.01)

    @functools.cached_property
    def is_coarse(self) -> bool:
        ticks = self.durations[~self.censored] / self.tick
        if len(ticks) < _LEAST_TO_SHOW_ROUNDING or not self._is_rounded:
            return False
        repeats = len(np.unique(ticks.round())) < len(ticks)
        return bool(ticks.min() < 0.5 or (repeats and np.quantile(ticks, 0.1) < _FINE))

    def with_values(self, durations: Array, censored: Array) -> Self:
        return dataclasses.replace(self, durations=durations, censored=censored)

    def imitation(self, ages: Array, limits: Array, random: np.random.Generator) -> Self:
        """True ages as this sample would have recorded them, censored at `limits`."""
        if self._is_rounded:
            ages = (
                np.floor(ages / self.tick + (random.random(len(ages)) if self.are_differences else 0.5))
                * self.tick
            )
        return self.with_values(np.minimum(ages, limits), ages > limits + self._is_rounded * self.tick / 2)

    def free_delay(self, start: Distribution) -> FreeDelay:
        free = tuple(fittable(start))
        return (
            _RoundedDelay(start, free, self.tick, self.are_differences)
            if self.is_coarse
            else FreeDelay(start, free)
        )

    def evidence(self, like: "Sample", delay: Distribution) -> Evidence:
        """With the rounding of `like`. Where durations count as exact, 0 counts as half a tick."""
        durations = self.durations
        if like.is_coarse:
            durations = np.round(durations / like.tick) * like.tick
        elif not isinstance(delay, Exponential):
            durations = np.where(durations > 0, durations, like.tick / 2)
        ages, position = np.unique(durations, return_inverse=True)
        return Evidence(ages, np.bincount(position).astype(float), np.bincount(position, ~self.censored))


@dataclasses.dataclass(frozen=True)
class _RoundedDelay(FreeDelay):
    tick: float
    are_differences: bool

    def curves(self, point: Array, ages: Array) -> Array:
        """Of the rounded delay: -log P(at least this age), and log P(this age, given at least this age)."""
        reached, passed = (self._log_reaching(point, ages + step) for step in (0, self.tick))
        with np.errstate(all="ignore"):
            return np.array([-reached, np.log(np.maximum(-np.expm1(passed - reached), 1e-300))])

    def _log_reaching(self, point: Array, ages: Array) -> Array:
        nodes, weights = (_NODES, _WEIGHTS / 2) if self.are_differences else (np.zeros(1), np.ones(1))
        limits = ages[:, None] - self.tick * (1 - nodes) / 2
        hazards = super().curves(point, np.maximum(limits, 0).ravel())[0].reshape(limits.shape)
        with np.errstate(all="ignore"):
            return np.log(np.exp(hazards[:, :1] - hazards) @ weights) - hazards[:, 0]
