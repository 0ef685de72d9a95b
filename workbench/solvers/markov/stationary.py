"""The stationary distribution of an irreducible chain, by the method that its structure favours."""

import math

import numpy as np
from scipy import sparse

from ..._jit import Array
from .accuracy import ROUNDING, Effort, Estimate
from .elimination import Plan, eliminate, plan_for
from .iteration import iterate

_CYCLE_COST = 300  # of one cycle of iteration for each edge, in multiplications of the elimination
_USUAL_CYCLES = 50
_QUICK = 1e9  # multiplications that nobody waits for


def stationary(rates: sparse.csc_array, levels: Array | None, effort: Effort, hubs: int = 0) -> Estimate:
    """Elimination where it is cheap. Otherwise iteration, for as long as elimination would have taken.

    The last `hubs` states have neighbours everywhere and no level. They are eliminated last.
    """
    count = rates.shape[0]
    plans = [plan for plan in _plans(rates, levels, hubs) if plan.fits_in_memory]
    cost = plans[0].cost if plans else math.inf
    cycles = cost / (_CYCLE_COST * (rates.nnz + count))
    best = Estimate(np.full(count, 1 / count), np.full(count, math.inf))
    if cost > _QUICK and cycles > _USUAL_CYCLES:
        best = iterate(rates, cycles, effort)
        if best.meets(max(effort.tolerance, 4 * ROUNDING * count)).all():  # elimination would do no better
            return best
    for plan in plans:
        if found := eliminate(rates, plan, np.zeros(count, np.int32), effort):
            return found
    return best


def _plans(rates: sparse.csc_array, levels: Array | None, hubs: int) -> list[Plan]:
    ordinary, last = np.split(np.arange(rates.shape[0]), [rates.shape[0] - hubs])
    order = ordinary if levels is None else np.argsort(levels, kind="stable")
    plans = (plan_for(rates, np.append(order[::direction], last)) for direction in (1, -1))
    return sorted(plans, key=lambda plan: plan.cost)
