"""What is read off the proxels as time passes, and how the measures and their errors follow from it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._jit import Array
from ..markov.accuracy import Estimate
from .discovery import DUE, ESCAPED, JUMP, LOST, SETTLING
from .graph import Graph
from .reading import Stencils
from .stepping import System


@dataclass(frozen=True)
class Observer:
    """Seen at a step: the measures, the two losses, and the total probability (not in the classic scheme).

    Earned until then, where needed: the measures, the firings of all deadlines, and of those that jump.
    """

    graph: Graph
    stencils: Stencils
    step: float
    accumulated: bool
    classic: bool

    def system(self) -> System:
        graph, count = self.graph, len(self.graph.dwell)
        sinks = np.arange(count) == np.array([[LOST], [ESCAPED]])
        seen = np.vstack(
            [graph.rewards.T * (not self.accumulated), sinks, np.ones((1 - self.classic, count))]
        )
        earned: list[Array] = [np.zeros((0, count))]
        if self.accumulated:
            earned.append((graph.rewards * graph.dwell[:, None] + graph.impulses).T)
        elif self.stencils.averaged:
            earned.append(graph.rewards.T * graph.dwell / self.step)
        if self.stencils.exposed.any():
            earned += [graph.flags & DUE > 0, graph.flags & JUMP > 0]

        # Values are continuous from the right: a deadline at the time of a reading has passed.
        settling = np.flatnonzero(graph.flags & SETTLING)
        if len(settling):
            onward = graph.flow.instant[:, settling]
            seen[:, settling] = 0.0
            passed = seen @ onward
            passed[: graph.rewards.shape[1]] += self.accumulated * graph.impulses[settling].T
            if (among := onward[settling]).nnz:
                passed = splu(sparse.csc_array(sparse.eye_array(len(settling)) - among.T)).solve(passed.T).T
            seen[:, settling] = passed
        return System(graph.flow, seen, np.vstack(earned))

    def measures(self, readings: Array, size: Array) -> tuple[Estimate, Array, Array]:
        """The measures, of which `size` is the largest possible; their change in a step; the two losses."""
        stencils, count = self.stencils, self.graph.rewards.shape[1]
        seen, pruned, total, earned = np.hsplit(readings, np.cumsum([count, 2, 1 - self.classic]))
        if stencils.averaged:
            seen = earned[:, :count]
        elif self.accumulated:
            seen = seen + earned[:, :count]
        value, error = stencils.values(seen)

        # The total drifts by rounding, which a stiff net magnifies.
        lost = np.abs(pruned).sum(axis=1) + np.abs(total - 1).sum(axis=1)
        lost = stencils.at(lost, stencils.steps + stencils.averaged).max(axis=1)
        error += (lost + 1e-14 + 1e-15 * stencils.averaged * stencils.steps[:, -1])[:, None] * size
        if stencils.exposed.any():
            error += self._unsure_firings(earned) * self._effect_of_firing()
        change = np.abs(np.diff(stencils.near(seen), axis=1)).max(axis=1)
        return Estimate(value, error), change, pruned[-1]

    def _unsure_firings(self, earned: Array) -> Array:
        """For each time, the probability of deadlines that may fall on either side of it."""
        unsure = 2 * np.abs(self.stencils.exposure(earned[:, -1]))[:, None]
        if self.stencils.averaged:  # a deadline that a brief delay has started is as sharp as any
            unsure += self.stencils.values(earned[:, -2:-1])[1]
        return unsure

    def _effect_of_firing(self) -> Array:
        change = np.ptp(self.graph.rewards, axis=0)
        if not self.accumulated:
            return change
        window = self.step * np.ptp(self.stencils.exposed, axis=1)[:, None]
        return change * window + np.abs(self.graph.impulses).max(axis=0)
