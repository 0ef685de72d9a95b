"""Rewards at given times, by the method that the chain's size and stiffness favour."""

import math

from ..._jit import Array
from .accuracy import Effort, Estimate
from .chain import Chain
from .uniformization import by_squaring, by_steps, uniformized

_DENSE_STATES = 6_000
_DENSE_SPEED = 30  # multiplications of a dense product in the time of one of a sparse product


def transient(chain: Chain, rewards: Array, times: Array, accumulated: bool, effort: Effort) -> Estimate:
    """Times by columns of `rewards`, which must not be negative."""
    count, discrete = len(chain.start), uniformized(chain.rates)
    ticks, size = discrete.clock * float(times[-1]), chain.rates.nnz + 3 * count
    stepping = ticks * (size + 50)
    squaring = math.log2(16 * ticks + 2) * count**2 * (count + len(times)) / _DENSE_SPEED + 100 * size * count
    method = by_squaring if count <= _DENSE_STATES and squaring < stepping else by_steps
    return method(discrete, chain.start, rewards, times, accumulated, effort)
