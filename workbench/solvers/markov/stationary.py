"""The stationary distribution of an irreducible chain, by the method that its structure favours."""

import math

import numpy as np
from scipy import sparse

from ..._jit import Array
from .accuracy import Effort, Estimate
from .elimination import Plan, eliminate, plan_for


def stationary(rates: sparse.csc_array, levels: Array | None, effort: Effort) -> Estimate:
    count = rates.shape[0]
    for plan in _plans(rates, np.arange(count) if levels is None else np.argsort(levels, kind="stable")):
        if found := eliminate(rates, plan, np.zeros(count, np.int32), effort):
            return found
    return Estimate(np.full(count, 1 / count), np.full(count, math.inf))


def _plans(rates: sparse.csc_array, order: Array) -> list[Plan]:
    return sorted([plan_for(rates, order), plan_for(rates, order[::-1])], key=lambda plan: plan.cost)
