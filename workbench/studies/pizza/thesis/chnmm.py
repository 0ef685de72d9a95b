"""The thesis's CHnMM (its section 3.3): four markings for each machine, with a step for each row of the log.

Everything downstream is two pseudo-activities, whose sojourn probabilities and change rates are weighted
means over the proxels of the next machine. A model may stay put at a row, with the change factor 1. Training
sets the scale of each Weibull from the mean age at which its activity ends.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...._errors import WorkbenchError, whole
from ...._jit import Array
from ....hidden.line import Line
from ....net.distributions import Distribution, Weibull, law_arrays
from . import proxels
from .proxels import CHANGE, SOJOURN, MachineModel
from .symbols import OWN, View, blamed, edge_emissions, views

STRIDE = 4096
"""Rows between checkpoints. The thesis asks for as many as fit in memory."""


class Trained(NamedTuple):
    """At the start and after each iteration: [iteration, machine, ...]."""

    means: Array
    """Of life and repair."""
    log_likelihoods: Array
    failures: Array
    """How often the machine's model expects it to have failed, given the log."""


class ThesisCHnMM:
    """The models of all machines, upstream first, on one log. The log ends with its last row."""

    def __init__(self, line: Line, seen: pd.DataFrame, *, stride: int = STRIDE) -> None:
        self._seen, self._views, self._stride = seen, views(line, seen), stride
        self._failure = (seen["event"] == "failure").to_numpy(copy=True)
        times = np.append(0.0, seen["time"])
        self._models = [_model(view, times, self._failure) for view in self._views]

    def score(self) -> Array:
        """Each model's log-likelihood. The thesis takes the first for that of the line."""
        return np.array([sweep.log_likelihood for sweep in _coupled(self._models, stride=64)])[::-1]

    def proxel_counts(self) -> Array:
        """[row, machine]: the size of each set."""
        counts = [
            np.concatenate(
                [(sets[: end - first] > 0).sum(axis=(1, 2)) for first, end, sets in sweep.strides()][::-1]
            )
            for sweep in _coupled(self._models, self._stride)
        ]
        return np.column_stack(counts[::-1])

    def paths(self) -> list[Array]:
        """Each model's likeliest marking at the start and after each row."""
        return [sweep.best_path() for sweep in _coupled(self._models, self._stride, best_only=True)][::-1]

    def decode(self) -> pd.DataFrame:
        """The log with the machine whose own likeliest path fails at each failure, if there is one."""
        return blamed(self._seen, self._views, [np.diff(path & OWN) > 0 for path in self.paths()])

    def train(self, iterations: int, *, backward_weights: bool = True) -> Trained:
        """With `backward_weights`, as in the thesis, the backward pass weighs the next machine's proxels by
        their backward variables. Without, it keeps the forward pass's pseudo-activities.
        """
        delays = [(view.machine.life, view.machine.repair) for view in self._views]
        history = []
        for _ in range(whole("iterations", iterations) + 1):
            models = [
                m._replace(laws=law_arrays(list(own))[0]) for m, own in zip(self._models, delays, strict=True)
            ]
            likelihoods, endings = self._endings(models, backward_weights)
            history.append(
                ([[delay.expectation() for delay in own] for own in delays], likelihoods, endings[:, 0, 0])
            )
            delays = [
                (_rescaled(life, *ended[0]), _rescaled(repair, *ended[1]))
                for (life, repair), ended in zip(delays, endings, strict=True)
            ]
        return Trained(*map(np.array, zip(*history, strict=True)))

    def _endings(self, models: list[MachineModel], backward_weights: bool) -> tuple[Array, Array]:
        """The log-likelihoods, and [machine, life or repair, expected ends or the sum of their ages]."""
        likelihoods, sums, downstream = [], [], models[-1].downstream
        for sweep in _coupled(models, self._stride):
            endings, downstream = sweep.endings(downstream if backward_weights else sweep.model.downstream)
            likelihoods.append(sweep.log_likelihood)
            sums.append([endings[self._failure].sum(axis=0), endings[~self._failure].sum(axis=0)])
        return np.array(likelihoods)[::-1], np.array(sums)[::-1]


def decode(line: Line, seen: pd.DataFrame) -> pd.DataFrame:
    """The log with the machine that the thesis's CHnMM names for each failure; empty where it names none."""
    return ThesisCHnMM(line, seen).decode()


class _Sweep:
    """One machine's forward pass, which keeps a checkpoint every `stride` rows."""

    def __init__(self, model: MachineModel, stride: int, best_only: bool) -> None:
        self.model, self._best_only, rows = model, best_only, len(model.failure)
        self._sets = np.zeros((min(stride, rows) + 1, len(model.born), 2))
        self._checkpoints: list[tuple[int, int, Array]] = []
        self._last, told = np.zeros(self._sets.shape[1:]), self._untold()
        self._last[0, 0], self.log_likelihood = 1, 0.0
        for first in range(0, rows, stride):
            end, self._sets[0] = min(first + stride, rows), self._last
            self._checkpoints.append((first, end, self._last))
            self.log_likelihood += proxels.forward(model, first, end, self._sets, told, best_only)
            self._last = self._sets[end - first].copy()
        if not math.isfinite(self.log_likelihood):
            raise WorkbenchError("the thesis's CHnMM has no proxel left that explains this log; use wb.Line.")
        self.for_upstream = _pseudo_activities(told)

    def strides(self) -> Iterator[tuple[int, int, Array]]:
        """The forward sets of each stride, last first. It serves once: the last stride is still at hand."""
        told = self._untold()
        for first, end, checkpoint in reversed(self._checkpoints):
            if end < len(self.model.failure):
                self._sets[:] = 0
                self._sets[0] = checkpoint
                proxels.forward(self.model, first, end, self._sets, told, self._best_only)
            yield first, end, self._sets

    def best_path(self) -> Array:
        path = np.empty((len(self.model.times), 2), np.int64)
        path[-1] = np.unravel_index(self._last.argmax(), self._last.shape)
        for first, end, sets in self.strides():
            proxels.trace_back(self.model, first, end, sets, path)
        return OWN * self.model.down[path[:, 0]] + path[:, 1]

    def endings(self, downstream: Array) -> tuple[Array, Array]:
        """What the backward kernel notes for each row, and the pseudo-activities by backward weights."""
        later, told, endings = np.ones((2, *self._last.shape)), self._untold(), np.empty((len(downstream), 2))
        model = self.model._replace(downstream=downstream)
        for first, end, sets in self.strides():
            proxels.backward(model, first, end, sets, later, told, endings)
        return endings, _pseudo_activities(told)

    def _untold(self) -> Array:
        return np.zeros((len(self.model.failure), 2, 3))


def _coupled(models: list[MachineModel], stride: int, best_only: bool = False) -> Iterator[_Sweep]:
    """Last machine first."""
    downstream = models[-1].downstream
    for model in reversed(models):
        sweep = _Sweep(model._replace(downstream=downstream), stride, best_only)
        downstream = sweep.for_upstream
        yield sweep


def _model(view: View, times: Array, failure: Array) -> MachineModel:
    """With nothing downstream."""
    own_rows = view.station.own_rows
    return MachineModel(
        law_arrays([view.machine.life, view.machine.repair])[0],
        times,
        failure,
        edge_emissions(view, failure),
        np.cumsum(np.append(1, own_rows)),
        times[np.append(True, own_rows)],
        np.append(0, failure[own_rows]),
        np.tile([1.0, 0.0], (len(failure), 2, 1)),
    )


def _pseudo_activities(told: Array) -> Array:
    """The quotients of formulas 3.5 and 3.6."""
    divisors = told[:, :, [proxels.WEIGHT, SOJOURN]]
    return np.divide(
        told[:, :, [SOJOURN, CHANGE]], divisors, out=np.zeros(divisors.shape), where=divisors > 0
    )


def _rescaled(delay: Distribution, endings: float, ages: float) -> Distribution:
    if not ages > 0:
        return delay
    scale, shape = delay.parameters["scale"], delay.parameters["shape"]
    return Weibull(scale=scale * ages / endings / delay.expectation(), shape=shape)
