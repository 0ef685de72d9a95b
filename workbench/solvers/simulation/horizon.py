"""How long a replication must be for its later part to show the long run.

A replication has 16 windows, of which the first two are dropped. Short plain runs lengthen them until the
state at the end of one window says little about that at the end of the next, and until every transition
that often waits to fire has fired many times.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._jit import Array
from ...net.flat import EXPONENTIAL, GENERAL
from .batch import Batch, Experiment
from .budget import Budget
from .exploration import passing_markings
from .trials import MEAN_STRETCH
from .wiring import WiredNet

WINDOWS, DROPPED = 16, 2
_RUNS = 16
_FIRINGS = 16
_OFTEN = 0.05
_MEMORY = 0.3
_ABSORBED = (
    1e4  # rare paths to absorption may take far longer than those seen, and a halted net costs nothing
)
_CHEAP_STEPS = 2**13


@dataclass(frozen=True)
class Horizon:
    least: float
    """The shortest window that will do."""
    cheap: float
    """A window that is longer if that costs next to nothing."""
    doubt: str
    """Why the long run was not reached; empty if it was."""


def find_horizon(net: WiredNet, budget: Budget) -> Horizon:
    window, earlier, is_passing = net.time_scale, math.inf, passing_markings(net.compiled)
    while True:
        experiment = Experiment(net, window * np.arange(1.0, WINDOWS + 1), False, stretches=True)
        batch = Batch(experiment, budget.stream(), _RUNS, snapshots=True)
        finished = batch.run(budget.pilot("finding the horizon", 0.4))
        budget.events += batch.events
        if not finished:
            shorter = min(window, earlier)
            return Horizon(shorter, shorter, "the time ran out before the start-up phase was seen to end")
        sample, steps = _Sample(net, batch, window), int(batch.cursor["steps"])
        if sample.halted:
            return Horizon(window * _ABSORBED, window * _ABSORBED, "")
        doubts, room = [*sample.seldom_fired(), *sample.remembered()], budget.steps / 4
        if is_passing(sample.markings).mean() > 0.01:
            doubts.append((4, "the net will leave the markings that were seen for good, but not soon"))
        growth = max((needed for needed, _ in doubts if needed * sample.steady_events <= room), default=0)
        growth = growth and min(max(growth, 2), 16)
        if not growth or growth * steps > room or window > 1e200:
            cheap = window * max(1, _CHEAP_STEPS * _RUNS / steps)
            return Horizon(window, cheap, doubts[0][1] if doubts else "")
        window, earlier = window * growth, window


class _Sample:
    """The states at the ends of the windows. A doubt comes with the growth of the window that it asks for."""

    def __init__(self, net: WiredNet, batch: Batch, window: float) -> None:
        self._net, self._window = net, window
        self._fired = batch.agenda.fired / _RUNS
        state = net.trial(batch.ledger.snapshots[:, DROPPED - 1 :])
        self.markings = state.marking.reshape(state.clock.size, -1)
        self._tokens = np.minimum(state.marking, net.told_apart)[..., : len(net.compiled.places)]
        self._rates = state.rates[..., state.rates.shape[-1] // 2 :]
        self._running = state.dues[..., state.dues.shape[-1] // 2 :][..., : state.marks.shape[-1]] < math.inf
        self._ages = np.where(self._running, state.clock["now"] - state.marks, state.marks)
        delays = (net.compiled.rules[index].delay for index in net.wiring.generals)
        means = [delay.expectation() for delay in delays if delay]
        pace = self._rates.sum(axis=-1).mean() + (self._running / np.array(means)).sum(axis=-1).mean()
        self.steady_events = min(pace * _RUNS * WINDOWS * MEAN_STRETCH * window, batch.events)
        """Those that a longer window would multiply, unlike the events of the start-up phase."""
        self.halted = not (self._rates[:, -1].any() or self._running[:, -1].any())

    def seldom_fired(self) -> list[tuple[float, str]]:
        net, doubts = self._net, []
        for transition in np.flatnonzero(self._fired < _FIRINGS):
            rule, leaf = net.compiled.rules[transition], net.wiring.leaf[transition]
            kind, fired = net.flat.transitions["kind"][transition], self._fired[transition]
            if kind == EXPONENTIAL:
                waiting = self._rates[..., leaf] > 0
                fired = self._rates[..., leaf].mean() * WINDOWS * MEAN_STRETCH * self._window
            elif kind == GENERAL and rule.delay:
                ages = self._ages[..., leaf]
                # A timeout that is always cut short before it could fire is not waiting.
                could_fire = (ages >= min(self._window, rule.delay.quantile(0.0))) | rule.resumes
                waiting, fired = self._running[..., leaf] & could_fire, max(fired, 1 / _RUNS)
            else:
                continue
            if waiting.mean() >= _OFTEN and fired < _FIRINGS:
                doubt = f"transition {rule.name!r} is often enabled but fired too seldom to show its effect"
                doubts.append((1.25 * _FIRINGS / fired, doubt))
        return doubts

    def remembered(self) -> list[tuple[float, str]]:
        compiled = self._net.compiled
        names = [f"the count in place {place!r}" for place in compiled.places]
        names += [
            f"the age of transition {compiled.rules[index].name!r}" for index in self._net.wiring.generals
        ]
        slow = _lingers(np.concatenate([self._tokens, self._ages], axis=-1))
        return [(4, f"{names[index]} keeps growing, or changes too slowly") for index in np.flatnonzero(slow)]


def _lingers(series: Array) -> Array:
    """For runs by windows by quantities: whether successive values are clearly correlated."""
    # About each run's own mean, since runs that end in different closed classes differ for ever.
    deviations = series - series.mean(axis=1, keepdims=True)
    products = (deviations[:, 1:] * deviations[:, :-1]).mean(axis=1)
    covariance, variance = products.mean(axis=0), (deviations**2).mean(axis=(0, 1))
    clear = covariance > 3 * products.std(axis=0) / math.sqrt(len(series))
    return clear & (covariance > _MEMORY * variance) & (variance > (1e-6 * series.mean(axis=(0, 1))) ** 2)
