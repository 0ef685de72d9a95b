"""Confidence intervals for the mean of independent replications, however skewed.

Student's interval is too short on the side of a long tail, since a sample that lacks the tail has both a low
mean and a low variance. On that side the bound is a score bound instead: it lets the variance grow with the
supposed mean as the third moment says. For values 0 and 1 that is Wilson's bound.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._jit import Array
from ...net.expressions import COMPARISONS, Node, Number, Tokens

ROUNDING = 1e-10


@dataclass(frozen=True)
class Moments:
    """For each cell, the mean of `count` values and the sums of their deviations' powers 2 to 4."""

    count: int
    mean: Array
    squares: Array
    cubes: Array
    fourths: Array

    @staticmethod
    def of(rows: Array) -> "Moments":
        mean = rows.mean(axis=0) if len(rows) else np.zeros(rows.shape[1:])
        deviations = rows - mean
        squares = deviations * deviations
        sums = (np.einsum("i...,i...->...", *pair) for pair in ((squares, deviations), (squares, squares)))
        return Moments(len(rows), mean, squares.sum(axis=0), *sums)

    def __add__(self, other: "Moments") -> "Moments":
        count = self.count + other.count
        mean = self.mean + (other.mean - self.mean) * (other.count / max(count, 1))
        with np.errstate(invalid="ignore"):  # a mean time may be infinite
            return Moments(count, mean, *(self._about(mean) + other._about(mean)))

    def _about(self, centre: Array) -> Array:
        shift = self.mean - centre
        squares = self.squares + self.count * shift**2
        cubes = self.cubes + 3 * shift * self.squares + self.count * shift**3
        fourths = self.fourths + 4 * shift * self.cubes + 6 * shift**2 * self.squares + self.count * shift**4
        return np.array([squares, cubes, fourths])

    @property
    def constant(self) -> Array:
        """Where all values agree, up to rounding."""
        return self.squares <= self.count * (ROUNDING * self.mean) ** 2

    @property
    def carriers(self) -> Array:
        """How many values carry the variance: the hits if they are rare, a third of all if normal."""
        with np.errstate(all="ignore"):
            return np.where(self.constant, 0, np.nan_to_num(self.squares / self.fourths * self.squares))

    def interval(self, confidence: float, unseen: Array | float) -> tuple[Array, Array]:
        """Where all values agree, some share of others may yet differ from them, by `unseen`."""
        count = self.count
        if count < 2:
            return np.full_like(self.mean, -math.inf), np.full_like(self.mean, math.inf)
        # Fewer degrees of freedom than Student's, since a run tends to stop when its variance looks small.
        quantile = special.stdtrit(np.minimum(count - 1, np.maximum(self.carriers, 10)), (1 + confidence) / 2)
        with np.errstate(all="ignore"):
            half = quantile * np.sqrt(self.squares / (count * (count - 1)))
            shift = quantile**2 / (2 * count) * self.cubes / self.squares
        tail = np.abs(shift) + np.hypot(shift, half)
        missed = -math.expm1(math.log((1 - confidence) / 2) / count) * unseen
        below = np.where(self.constant, missed, np.where(shift < 0, tail, half))
        above = np.where(self.constant, missed, np.where(shift > 0, tail, half))
        return self.mean - below, self.mean + above


def value_range(node: Node, most_tokens: float = math.inf) -> tuple[float, float]:
    """Bounds on an expression when each place holds up to so many tokens."""
    if isinstance(node, Number):
        return (node.value, node.value) if math.isfinite(node.value) else (-math.inf, math.inf)
    if isinstance(node, Tokens):
        return 0.0, most_tokens
    operator: str = getattr(node, "operator", "")
    if operator in COMPARISONS or operator in ("and", "or", "not"):
        return 0.0, 1.0
    ranges = [value_range(operand, most_tokens) for operand in getattr(node, "operands", ())]
    lows, highs = zip(*ranges, strict=True)
    if operator in ("+", "min", "max"):
        join = {"+": math.fsum, "min": min, "max": max}[operator]
        return join(lows), join(highs)  # type: ignore[operator]
    if operator == "neg":
        return -highs[0], -lows[0]
    if operator == "if":
        return min(lows[1:]), max(highs[1:])
    if operator == "/" and lows[1] > 0:
        operator, ranges = "*", [ranges[0], (1 / highs[1], 1 / lows[1])]
    if operator == "*":
        corners = [1.0]
        for ends in ranges:
            corners = [a * b if a and b else 0.0 for a in (min(corners), max(corners)) for b in ends]
        return min(corners), max(corners)
    return (0.0 if min(lows) >= 0 or operator == "abs" else -math.inf), math.inf
