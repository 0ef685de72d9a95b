"""What the methods for Markov chains are asked to reach, and how they state what they reached."""

import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._jit import Array
from ..._progress import Report, unreported

ROUNDING = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-270
"""Probabilities below this are too near underflow to keep their relative accuracy."""


class Estimate(NamedTuple):
    """Numbers and their absolute errors, which are infinite where nothing is known."""

    value: Array
    error: Array

    @staticmethod
    def unknown(*shape: int) -> "Estimate":
        return Estimate(np.zeros(shape), np.full(shape, math.inf))

    def meets(self, tolerance: float) -> Array:
        return self.error <= tolerance * self.value + 2 * NEGLIGIBLE

    def improve(self, other: "Estimate", rows: Array | slice = slice(None)) -> None:
        """In these rows, take the numbers that the other knows at least as well."""
        better = other.error <= self.error[rows]
        for own, others in zip(self, other, strict=True):
            own[rows] = np.where(better, others, own[rows])


@dataclass
class Effort:
    """The relative error to reach, the time allowed for it, and a record of the work done."""

    tolerance: float = 1e-8
    deadline: float = math.inf
    """On the clock of time.perf_counter."""
    report: Report = unreported
    work: Counter[str] = field(default_factory=Counter)
    methods: list[str] = field(default_factory=list)

    def goes_on(self, share: float, method: str) -> bool:
        """Report progress, which lets the user cancel. False once the time is up."""
        if method not in self.methods:
            self.methods.append(method)
        self.report(share, method)
        return time.perf_counter() < self.deadline
