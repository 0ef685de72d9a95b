"""One fitted life or repair, with the durations behind it."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._errors import WorkbenchWarning
from ...hidden.fit import Fit
from ...hidden.lifetimes import FreeDelay, fit_lifetimes, fittable, normal_quantile
from ...hidden.records import half_tick
from ...net.distributions import Distribution, Exponential, Gamma, LogNormal, Weibull
from .goodness import DRAWS, LEVEL, Sample, kaplan_meier, p_value

if TYPE_CHECKING:
    from ...display.lifetimes import WeibullPlot

FAMILIES = {family.__name__.lower(): family for family in (Weibull, Exponential, Gamma, LogNormal)}
LEAST_FITTED = 3
_MOST_POINTS = 300


@dataclass
class Delay:
    name: str
    part: str
    """ "life" or "repair"."""
    sample: Sample
    model: Distribution | None = None
    """None where the durations are too few or too much alike."""
    p_value: float = math.nan

    @property
    def title(self) -> str:
        return f"{self.name} {self.part}"

    @property
    def verdict(self) -> str:
        if self.model is None:
            return "too few to fit" if self.sample.complete < LEAST_FITTED else "too alike to fit"
        return (
            "not checked"
            if math.isnan(self.p_value)
            else "rejected"
            if self.p_value <= LEVEL
            else "plausible"
        )

    @property
    def check(self) -> str:
        return self.verdict + ("" if math.isnan(self.p_value) else f", p = {self.p_value:.2g}")

    @property
    def rounded(self) -> Distribution | None:
        """The model with three digits, for showing."""
        if self.model is None:
            return None
        return replace(
            self.model, **{key: float(f"{value:.3g}") for key, value in self.model.parameters.items()}
        )

    def refitted(self, family: str, seed: int) -> "Delay":
        other = Delay(self.name, f"{self.part}, {family}", self.sample)
        if fit := fitted(self.sample, FAMILIES[family], 0.95):
            other.model, other.p_value = (
                fit.model,
                p_value(self.sample, fit.model, DRAWS, np.random.default_rng(seed)),
            )
        return other

    def better_family(self) -> tuple[str, float] | None:
        """Another family, if its AIC is lower by more than 2, and by how much."""
        fits = {name: fitted(self.sample, family, 0.95) for name, family in FAMILIES.items()}
        scores = {name: 2 * len(fit.table) - 2 * fit.log_likelihoods[-1] for name, fit in fits.items() if fit}
        best = min(scores, key=scores.__getitem__, default="")
        gain = scores.get(type(self.model).__name__.lower(), -math.inf) - scores.get(best, 0)
        return (best, gain) if gain > 2 else None

    def plot(self, confidence: float) -> "WeibullPlot":
        from ...display.lifetimes import WeibullPlot

        assert self.model is not None
        evidence = self.sample.evidence(2 * half_tick(self.sample.durations), Weibull(scale=1, shape=1))
        shares = kaplan_meier(evidence.reached, evidence.ended)
        middles = (shares + np.append(0, shares[:-1])) / 2
        shown = np.flatnonzero(evidence.ended)
        if len(shown) > _MOST_POINTS:  # thinned in the middle; the tails are what one looks at
            ranks = np.geomspace(1, len(shown) / 2, _MOST_POINTS // 2).astype(int)
            shown = shown[np.unique(np.concatenate([ranks - 1, len(shown) - ranks]))]
        ages = np.geomspace(evidence.ages[shown[0]], evidence.ages[shown[-1]], 40)
        delay, hazards, margins = (
            FreeDelay(self.model, tuple(fittable(self.model))),
            self.model.cumulative_hazard(ages),
            0.0,
        )
        with np.errstate(all="ignore"):
            if delay.free:
                slopes = delay.slopes(delay.origin, ages)[:, 0] / hazards
                covariance = np.linalg.pinv(np.nan_to_num(delay.derivatives(delay.origin, evidence)[1]))
                margins = _quantile(confidence, self.sample) * np.sqrt(
                    np.sum(slopes * (covariance @ slopes), axis=0)
                )
            band = (hazards * np.exp(-margins), hazards * np.exp(margins))
        return WeibullPlot(self.title, evidence.ages[shown], -np.log1p(-middles[shown]), ages, hazards, band)


def fitted(sample: Sample, family: type[Distribution], confidence: float) -> Fit | None:
    if sample.complete < LEAST_FITTED or not sample.durations.any():
        return None
    widened = min(2 * float(ndtr(_quantile(confidence, sample))) - 1, 1 - 1e-15)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the verdict says it
        fit = fit_lifetimes(*sample, family, confidence=widened)
    return fit if fit.converged else None


def _quantile(confidence: float, sample: Sample) -> float:
    """Wald's intervals are too narrow for few durations; this widening is exact for a normal mean."""
    count = max(sample.complete, 2)
    return float(stdtrit(count - 1, ndtr(normal_quantile(confidence)))) * math.sqrt(count / (count - 1))
