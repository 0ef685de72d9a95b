"""Which steps to take, and from which step on the results can be believed.

Agreement between step sizes proves nothing while all of them are too coarse to see something: they then
agree on a wrong value. `Scales.resolves` states, from the delays alone, when that cannot be the case.
"""

import bisect
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._jit import Array
from ...net import laws
from .clocks import SAME_TIME, ClockedNet

_LARGEST_DENOMINATOR = 20_000
_LEVELS_BEFORE_TRUST = 3
_MOST_FIRST_STEPS = 2**14
_STIFF = 16  # the longest delay over the shortest
_NARROW = 10  # Erlang phases


class Plan(NamedTuple):
    first_step: float
    piece: float
    """Where steps divide this, the measures are smooth between its multiples."""


def divides(step: float, spans: Array | float) -> Array:
    steps = np.asarray(spans) / step
    return np.abs(steps - np.rint(steps)) <= SAME_TIME * steps


def common_unit(spans: Array) -> float:
    """The longest time of which all are whole multiples: 0 if there is none, infinite without any spans."""
    spans = np.unique(spans[spans > 0])
    unit = float(spans.min(initial=math.inf))
    for span in spans[1:].tolist():
        if not divides(unit, span):
            unit /= Fraction(span / unit).limit_denominator(_LARGEST_DENOMINATOR).denominator
        if not divides(unit, span):
            return 0.0
    return unit


class Scales:
    """The time scales of a net's first `markings` markings."""

    def __init__(self, net: ClockedNet, markings: int, horizon: float) -> None:
        self.net, fixed, firings = net, len(net.delays), net.firings
        clocks = range(fixed, len(net.names))
        median = np.array([net.quantiles(clock, 0.5)[0] for clock in clocks])
        spread = np.maximum([_spread(net, clock) for clock in clocks], SAME_TIME * median)
        self.of_clocks = np.concatenate([net.delays, np.minimum(spread, median)])
        phases = np.concatenate([np.ones(fixed), np.maximum(1.8 * (median / spread) ** 2, 1)])
        powers = np.array([_power_at_start(net, clock) for clock in clocks])
        self.powers = sorted({power for power in powers if power < 4 and power != round(power)})
        """Where a distribution function starts like age ** power, errors have fractional orders."""
        corners = np.array([corner for clock in clocks for corner in _corners(net, clock)])
        self.corners = corners[(corners > 0) & (corners <= horizon) & (corners < math.inf)]

        running = firings.running[: min(markings, net.expanded)]
        with np.errstate(divide="ignore"):
            exponential = 1 / np.bincount(net.source, firings.rate, net.count)[: len(running), None]
        scales = np.hstack([np.where(running, self.of_clocks, math.inf), exponential])
        self._quickest = scales.min(axis=1)
        self._phases = np.append(phases, 1)[scales.argmin(axis=1)]
        self.longest = float(np.max(scales, where=scales < math.inf, initial=0.0))

        # One delay at a time may be shorter than the step, since its mean is kept. It may not if it races
        # another as short, or a hazard that is infinite at 0, or if it can decide between deadlines.
        needed = [np.sort(scales, axis=1)[:, 1:2]]
        needed += [np.delete(scales[running[:, c]], c, axis=1) for c in fixed + np.flatnonzero(powers < 1)]
        deadlines = running[:, :fixed].sum(axis=1)
        needed.append(scales[deadlines > 0, :-1][:, phases > _NARROW])
        if (deadlines > 1).any():
            needed.append(scales[:, fixed:])
        needed.append(np.array(_quickest_loop(net, self._quickest, deadlines > 0)))
        self._loop = _quickest_loop(net, self._quickest, np.ones(len(running), bool))
        self._deadline = scales[:, :fixed].min(axis=1, initial=math.inf)
        self._needed = min(float(part.min(initial=math.inf)) for part in needed) / 2
        self._cyclic = _cyclic_deadlines(net)
        self._two_cycles = bool((running[:, :fixed][:, self._cyclic].sum(axis=1) > 1).any())

    def exact_deadlines(self, step: float) -> bool:
        return bool(divides(step, self.net.delays).all())

    def regular(self, step: float) -> bool:
        """Whether every deadline and corner is on the grid, so that the error is a series in the step."""
        return self.exact_deadlines(step) and bool(divides(step, self.corners).all())

    def blurred_phases(self, step: float) -> float:
        """The exponential phases that it would take to imitate all markings that last under two steps."""
        return float(self._phases[self._quickest < 2 * step].sum())

    def blur(self, step: float) -> float:
        """The longest of those markings, in steps; 0 if there is none."""
        return float(np.max(self._quickest, where=self._quickest < 2 * step, initial=0.0)) / step

    def lag(self, step: float) -> float:
        """By how much a loop of markings that last under two steps can shift a reading in time.

        The shift is about one turn of the loop whatever the step, so halving would not reveal it.
        """
        if self._loop >= 2 * step:
            return 0.0
        return step * min(4 * self.blur(step) * self.blurred_phases(step), 2)

    def averages(self, step: float) -> bool:
        """Whether to read the mean over each step rather than the grid points.

        It is needed where markings change much faster than the step. With brief and long delays and
        nothing that jumps, it is also the more accurate at any step.
        """
        smooth = not len(self.net.delays) and not len(self.corners)
        stiff = self._quickest.min(initial=math.inf) * _STIFF < self.longest
        return bool(smooth and stiff) or self.blurred_phases(step / 2**_LEVELS_BEFORE_TRUST) > 0

    def resolves(self, step: float, times: Array, *, averaged: bool) -> Array:
        """Whether the results at this step can be believed, given whether they are means over time."""
        readable = averaged or not self.blurred_phases(step)
        return self._resolves_delays(step, times) & self._keeps_rhythm(step, times) & readable

    def _resolves_delays(self, step: float, times: Array) -> Array:
        # A ring of n phases can still swing at time t with a period down to about t / n, and the grid
        # would damp that away unless its step is below t / (5 n^2). A deadline looks on like an observer.
        phases = self.blurred_phases(step)
        looking = (self._quickest < 2 * step) & (self._deadline >= 2 * step)
        times = np.minimum(times, np.min(self._deadline, where=looking, initial=math.inf))
        return (step <= self._needed) & (step <= times / (5 * (phases + 1) ** 2 if phases else 2))

    def _keeps_rhythm(self, step: float, times: Array) -> Array:
        """Deadlines off the grid wander by half a step a firing, and must not forget their phase by that."""
        if self.exact_deadlines(step) or not self._cyclic.any():
            return np.ones(len(times), bool)
        period = self.net.delays[self._cyclic].min()
        return np.where(np.isinf(times), not self._two_cycles, 2 * step * np.sqrt(times / period) <= period)

    def plan(self, times: Array, cutoff: float) -> Plan:
        net, horizon = self.net, times[-1:]
        step = min(max(self.longest or math.inf, horizon[0] / _MOST_FIRST_STEPS), horizon[0] / 2)
        if math.isinf(horizon[0]):  # a long tail need not be crossed in small steps
            step = max([self.longest or 1.0, *(net.oldest(c, cutoff) / 256 for c in range(len(net.names)))])
        trusted = min(step, self._needed)
        while not self._resolves_delays(trusted, horizon)[0]:
            trusted *= 0.8
        step = min(step, trusted * 2**_LEVELS_BEFORE_TRUST)

        # Put on the grid what can be had at a moderate price: deadlines, then corners, then the times.
        unit = common_unit(net.delays)
        if unit < step / 16:
            base = unit or float(net.delays[np.argmax(self._cyclic)])
            return Plan(base * 2.0 ** math.floor(math.log2(step / base)), unit or math.inf)
        piece, anchors = unit, net.delays
        for more in (self.corners, times[np.isfinite(times)]):
            finer = common_unit(np.append(anchors, more))
            if finer >= min(step, piece) / (8 if more is self.corners else 4):
                unit, anchors = finer, np.append(anchors, more)
                piece = unit if more is self.corners else piece
        if math.isinf(unit):
            return Plan(step, piece)
        return Plan(unit / math.ceil(unit / step * (1 - 1e-9)), piece)


def _quickest_loop(net: ClockedNet, lasting: Array, timed: Array) -> float:
    """The least time such that markings which last no longer form a loop through a `timed` one.

    At a grid point such a loop is in the marking just after a firing, and a deadline would find it there.
    """
    source, target = net.source[net.outcome_firing], net.firings.target
    kept = (source != target) & (np.maximum(source, target) < len(lasting))
    source, target = source[kept], target[kept]
    slower = np.maximum(lasting[source], lasting[target])

    def loops(limit: float) -> bool:
        quick = slower <= limit
        graph = sparse.csr_array((quick[quick], (source[quick], target[quick])), (len(lasting),) * 2)
        component = csgraph.connected_components(graph, connection="strong")[1]
        return bool((np.bincount(component)[component[timed]] > 1).any())

    limits = np.unique(slower).tolist() if timed.any() else []
    return float([*limits, math.inf][bisect.bisect_left(limits, True, key=loops)])


def _spread(net: ClockedNet, clock: int) -> float:
    """The width of the central half of a delay, or less where a tabulated one has several peaks."""
    twentieths = np.diff(net.quantiles(clock, *np.linspace(0.05, 0.95, 19)))
    peaked = 20 * twentieths[1:-1].min() if net.firings.laws[clock]["family"] == laws.TABULATED else math.inf
    return float(min(twentieths[4:14].sum(), peaked))


def _corners(net: ClockedNet, clock: int) -> list[float]:
    """The ages at which the density is not smooth."""
    law = net.firings.laws[clock]
    if law["family"] == laws.TABULATED:
        return [float(net.firings.table[int(law["a"]), 0]) if _starts_late(net, clock) else 0.0, law["c"]]
    return [law["a"], law["b"], law["c"]] if law["family"] in (laws.UNIFORM, laws.TRIANGULAR) else []


def _starts_late(net: ClockedNet, clock: int) -> bool:
    return bool(net.quantiles(clock, 0.0)[0] > 1e-6 * net.quantiles(clock, 0.5)[0])


def _power_at_start(net: ClockedNet, clock: int) -> float:
    law = net.firings.laws[clock]
    if law["family"] in (laws.WEIBULL, laws.GAMMA):
        return float(law["b" if law["family"] == laws.WEIBULL else "a"])
    if law["family"] != laws.TABULATED:
        return math.inf
    start, near, far = net.quantiles(clock, 0.0, 1e-6, 1e-5)
    return round(math.log(10) / math.log((far - start) / (near - start)), 2) if start < near < far else 0.1


def pauses_on_time(net: ClockedNet) -> bool:
    """Whether a deterministic firing can pause a deterministic clock that will resume."""
    firings, fixed = net.firings, len(net.delays)
    fired, source = firings.clock[net.outcome_firing], net.source[net.outcome_firing]
    paused = (
        firings.running[source, :fixed] & ~firings.running[firings.target, :fixed] & firings.resumes[:fixed]
    )
    paused &= fired[:, None] != np.arange(fixed)
    return bool(paused[(fired >= 0) & (fired < fixed)].any())


def _cyclic_deadlines(net: ClockedNet) -> Array:
    """Which deterministic clocks can start each other for ever, with no random delay in between."""
    firings, fixed = net.firings, len(net.delays)
    fired, source = firings.clock[net.outcome_firing], net.source[net.outcome_firing]
    starts = np.zeros((fixed, fixed), bool)
    for clock in range(fixed):
        own = fired == clock
        fresh = ~firings.running[source[own], :fixed] | (np.arange(fixed) == clock)
        starts[clock] = (firings.running[firings.target[own], :fixed] & fresh).any(axis=0)
    for _ in range(fixed.bit_length()):
        starts |= starts @ starts
    return starts.diagonal()
