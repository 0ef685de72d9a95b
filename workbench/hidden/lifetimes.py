"""Maximum likelihood for one delay, from durations that may be censored.

The log-likelihood is the sum of log h over the ages at which a delay ended, less the sum of H over the ages
that one reached, with h the hazard and H the cumulative hazard. Training gives both sums fractional weights.
"""

import dataclasses
import itertools
import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._errors import WorkbenchError, confidence_level, finite, unknown, warn
from .._jit import Array, kernel
from ..net import laws
from ..net.distributions import Distribution, Erlang, Exponential, Gamma, LogNormal, Normal, Weibull
from .automaton import log_hazard, narrowness
from .fit import COLUMNS, Fit
from .records import half_tick

FEW_EVENTS = 10

_DIFFERENCE = 2e-4
_NEWTON_STEPS = 200
_FARTHEST = 300.0
_NARROWEST_GAMMA = 300.0  # beyond it, rounding in the density drowns the finite differences


class Evidence(NamedTuple):
    ages: Array
    reached: Array
    ended: Array


def fittable(delay: Distribution) -> list[str]:
    """The parameters that can be estimated; a range's ends cannot."""
    if isinstance(delay, Normal) and float(delay.mean) <= 0:
        return []
    smooth = isinstance(delay, Weibull | Exponential | Gamma | LogNormal | Erlang | Normal)
    return [name for name in delay.parameters if smooth and name != "phases"]


def remarks(delays: Iterable[Distribution], scarce: list[str]) -> list[str]:
    """Notes on the delays that cannot be fitted, and on those that had few events."""
    kept = list(dict.fromkeys(repr(delay) for delay in delays if not fittable(delay)))
    listed = {
        "These delays cannot be fitted and were kept as given": kept,
        f"With fewer than {FEW_EVENTS} events, the intervals are too narrow for": scarce,
    }
    return [f"{text}: {textwrap.shorten(', '.join(names), 300)}." for text, names in listed.items() if names]


@dataclasses.dataclass(frozen=True)
class FreeDelay:
    """A delay as a function of a point: the logs of its free parameters, or `mu` itself."""

    start: Distribution
    free: tuple[str, ...]

    @property
    def origin(self) -> Array:
        values = self.start.parameters
        return np.array([values[name] if name == "mu" else math.log(values[name]) for name in self.free])

    @property
    def held(self) -> object:
        """What training cannot change; None if it can change every parameter."""
        rest = {name: value for name, value in self.start.parameters.items() if name not in self.free}
        return self.start if not self.free else rest or None

    def values(self, point: Iterable[float]) -> dict[str, float]:
        with np.errstate(over="ignore"):
            return {
                name: float(x if name == "mu" else np.exp(x))
                for name, x in zip(self.free, point, strict=True)
            }

    def at(self, point: Array) -> Distribution:
        if np.array_equal(point, self.origin):  # spares it the rounding of log and exp
            return self.start
        return dataclasses.replace(self.start, **self.values(point))

    def curves(self, point: Array, ages: Array) -> Array:
        """H and log h at each age."""
        numbers = self.start._numbers(**self.start.parameters | self.values(point))
        law = np.array([(self.start._FAMILY, *numbers, 0.0, 0.0)[:4]], laws.LAW)
        curves = np.empty((2, len(ages)))
        _fill_curves(law, laws.NO_TABLE, ages, curves)
        return curves

    def slopes(self, point: Array, ages: Array) -> Array:
        """The derivatives of `curves`: [coordinate, curve, age]."""
        shifts = self._shifts(point)
        with np.errstate(all="ignore"):
            rises = [
                (self.curves(point + shift, ages) - self.curves(point - shift, ages)) / 2 for shift in shifts
            ]
        return np.tensordot(np.linalg.inv(shifts), np.nan_to_num(np.clip(rises, -1e100, 1e100)), 1)

    def log_likelihood(self, point: Array, evidence: Evidence) -> float:
        cumulative, log_hazards = self.curves(point, evidence.ages)
        with np.errstate(all="ignore"):
            total = float(evidence.ended @ log_hazards - evidence.reached @ cumulative)
        return total if math.isfinite(total) else -math.inf

    def derivatives(self, point: Array, evidence: Evidence) -> tuple[Array, Array]:
        """The gradient of the log-likelihood, and the information: its Hessian with the sign changed."""
        shifts = self._shifts(point)
        unshift, centre = np.linalg.inv(shifts), self.log_likelihood(point, evidence)

        def around(shift: Array) -> tuple[float, float]:
            ahead, behind = (self.log_likelihood(point + sign * shift, evidence) for sign in (1, -1))
            return (ahead - behind) / 2, 2 * centre - ahead - behind

        rises, bends = np.array([around(shift) for shift in shifts]).T
        information = np.diag(bends)
        for i, j in itertools.combinations(range(len(point)), 2):
            information[i, j] = information[j, i] = (
                around(shifts[i] + shifts[j])[1] - bends[i] - bends[j]
            ) / 2
        return unshift @ rises, unshift @ information @ unshift.T

    def maximise(self, point: Array, evidence: Evidence, narrowest: float = 1e5) -> tuple[Array, bool]:
        """Newton's method with a line search. False without a maximum at a delay wider than `narrowest`."""
        height = self.log_likelihood(point, evidence)
        if isinstance(self.start, Gamma):
            narrowest = min(narrowest, _NARROWEST_GAMMA)
        for _ in range(_NEWTON_STEPS):
            with np.errstate(all="ignore"):
                gradient, information = self.derivatives(point, evidence)
            if not np.isfinite(information).all():
                break
            bends, axes = np.linalg.eigh(information)
            step = axes @ (gradient @ axes / np.maximum(np.abs(bends), 1e-12))
            if bends[0] > 0 and gradient @ step < 1e-12 * (1 + abs(height)) and np.abs(step).max() < 1e-3:
                return point + step, True
            point, height, moved = self._line_search(
                point, height, step / max(np.abs(step).max(), 1), evidence
            )
            if not moved:  # at the limit of rounding
                return point, bool(bends[0] > 0 and gradient @ step < 1e-4 and np.abs(step).max() < 1e-2)
            if np.abs(point).max() > _FARTHEST or narrowness(self.at(point)) > narrowest:
                break
        return point, False

    def _line_search(
        self, point: Array, height: float, step: Array, evidence: Evidence
    ) -> tuple[Array, float, bool]:
        for _ in range(30):
            if (reached := self.log_likelihood(point + step, evidence)) > height:
                break
            step = step / 2
        else:
            return point, height, False
        # Far from the maximum H is exponential in the point, and Newton's steps are much too short.
        while (
            np.abs(step).max() < 1 and (further := self.log_likelihood(point + 2 * step, evidence)) > reached
        ):
            step, reached = 2 * step, further
        return point + step, reached, True

    def _shifts(self, point: Array) -> Array:
        """Finite differences, as rows. A narrow delay is sensitive to its location."""
        narrow = max(narrowness(self.at(point)), 1)
        is_width = [
            name in ("sigma", "sd") or (name == "shape" and isinstance(self.start, Weibull))
            for name in self.free
        ]
        shifts = np.diag(np.where(is_width, _DIFFERENCE, _DIFFERENCE / narrow))
        if self.free == ("shape", "scale"):  # a gamma delay's width changes alone only at a constant mean
            shifts[0] = _DIFFERENCE, -_DIFFERENCE
        return shifts


@kernel
def _fill_curves(law: Array, table: Array, ages: Array, curves: Array) -> None:
    for index in range(len(ages)):
        curves[0, index] = laws.cumulative_hazard(law[0], table, ages[index])
        curves[1, index] = log_hazard(law[0], table, ages[index])


def normal_quantile(confidence: float) -> float:
    return float(ndtri((1 + confidence_level(confidence)) / 2))


def parameter_rows(delay: FreeDelay, point: Array, margins: Array) -> list[tuple[str, float, float, float]]:
    """Parameter, value, low and high. One that is held fixed has no width."""
    values = delay.at(point).parameters
    low, high = (values | delay.values(point + sign * margins) for sign in (-1, 1))
    return [(name, values[name], low[name], high[name]) for name in fittable(delay.start)]


def fit_lifetimes(
    durations: ArrayLike,
    censored: ArrayLike | None = None,
    family: type[Distribution] = Weibull,
    *,
    weights: ArrayLike | None = None,
    fixed: Mapping[str, float] | None = None,
    confidence: float = 0.95,
) -> Fit:
    """The maximum-likelihood delay of a family: `wb.Weibull`, `wb.Exponential`, `wb.Gamma` or `wb.LogNormal`.

    `censored` is true where the unit was still working after its duration. `weights` counts the units behind
    each entry. `fixed` holds parameters at given values, as in `{"shape": 1.5}`. A failure at 0 counts as one
    at half the step to which the durations are rounded.

    The result's `model` is the delay. Its intervals, at the level `confidence`, are Wald's, on the log scale
    for positive parameters, and are too narrow below about ten failures. If there is no maximum, as when all
    durations are equal, `converged` is false and a warning says so.
    """
    quantile = normal_quantile(confidence)
    evidence, notes = _evidence(durations, censored, weights, keep_zeros=family is Exponential)
    start = _first_guess(family, evidence)
    if not isinstance(fixed, Mapping | None):
        raise WorkbenchError(f'give fixed as {{parameter: value}}, such as {{"shape": 1.5}}, not {fixed!r}.')
    held = {name: finite(name, value) for name, value in (fixed or {}).items()}
    for name in held.keys() - start.parameters.keys():
        raise unknown("parameter", name, start.parameters)
    delay = FreeDelay(
        dataclasses.replace(start, **held), tuple(name for name in start.parameters if name not in held)
    )
    point, converged = delay.maximise(delay.origin, evidence) if delay.free else (delay.origin, True)
    margins = np.full(len(point), math.inf)
    if not converged:
        notes.append(
            f"These durations have no best {family.__name__} fit: they are too few or too much alike. "
            "Hold a parameter with fixed=, or use family=wb.Exponential."
        )
        warn(notes[-1])
    elif delay.free:
        margins = quantile * np.sqrt(np.diag(np.linalg.inv(delay.derivatives(point, evidence)[1])))
        notes += remarks([], ["lifetime"] if evidence.ended.sum() < FEW_EVENTS else [])
    table = pd.DataFrame(
        [("lifetime", *row) for row in parameter_rows(delay, point, margins)], columns=COLUMNS
    )
    heights = tuple(delay.log_likelihood(at, evidence) for at in (delay.origin, point))
    return Fit(delay.at(point), table, heights, converged, confidence, tuple(notes))


def estimate(
    durations: ArrayLike, censored: ArrayLike | None, family: type[Distribution]
) -> Distribution | None:
    """The bare delay of `fit_lifetimes`, for resampling; None if there is no maximum."""
    evidence, _ = _evidence(durations, censored, None, keep_zeros=family is Exponential)
    start = _first_guess(family, evidence)
    delay = FreeDelay(start, tuple(start.parameters))
    point, converged = delay.maximise(delay.origin, evidence)
    return delay.at(point) if converged else None


def _first_guess(family: Any, evidence: Evidence) -> Distribution:
    mean = float(evidence.ages @ evidence.reached / evidence.ended.sum())
    guesses = (
        Weibull(scale=mean, shape=1.0),
        Exponential(mean=mean),
        Gamma(shape=1.0, scale=mean),
        LogNormal(mu=math.log(mean), sigma=1.0),
    )
    for guess in guesses:
        if family is type(guess):
            return guess
    raise WorkbenchError(
        f"family must be wb.Weibull, wb.Exponential, wb.Gamma or wb.LogNormal, not {family!r}."
    )


def _evidence(durations: Any, censored: Any, weights: Any, keep_zeros: bool) -> tuple[Evidence, list[str]]:
    ages = _column("durations", durations)
    working = np.zeros(len(ages)) if censored is None else _column("censored", censored, len(ages))
    counts = np.ones(len(ages)) if weights is None else _column("weights", weights, len(ages))
    if not np.isin(working, (0, 1)).all():
        raise WorkbenchError("censored must be true or false for each duration.")
    ended, notes = counts * (1 - working), []
    if not ended.any() or not ages @ counts > 0:
        raise WorkbenchError("a fit needs at least one duration that is not censored, and one above 0.")
    if not keep_zeros:
        if (instant := (ages == 0) & (ended > 0)).any():
            ages = np.where(instant, half := half_tick(ages), ages)
            notes.append(f"{ended[instant].sum():g} durations of 0 were taken as {half:.3g}.")
        ages, counts, ended = ages[ages > 0], counts[ages > 0], ended[ages > 0]
    distinct, position = np.unique(ages, return_inverse=True)
    return Evidence(distinct, np.bincount(position, counts), np.bincount(position, ended)), notes


def _column(name: str, given: Any, length: int | None = None) -> Array:
    try:
        numbers = np.array(given, float) if np.asarray(given).dtype.kind not in "mM" else None
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.ndim != 1 or length not in (None, len(numbers)):
        raise WorkbenchError(f"{name} must be a flat list of numbers, with one entry for each unit.")
    for position in np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))[:1]:
        raise WorkbenchError(
            f"{name}[{position}] is {numbers[position]:g}; give finite numbers of at least 0."
        )
    return numbers
