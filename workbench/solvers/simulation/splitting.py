"""From a net and a measure to an experiment that splits, and a record of what was chosen."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import WorkbenchError, finite, located, whole
from ..._jit import Array
from ...net.expressions import Expression, Node, spelled
from ...net.flat import CompiledNet
from ...net.model import Net
from ..result import Result
from .batch import Experiment
from .budget import Budget
from .distance import structural_importance
from .graph import Unreachable, graph_importance
from .levels import NO_LEVELS, Levels, candidates, choose_levels, ordinary_importance, sample_tree
from .wiring import wire

_GRAPH = "log10 of the chance to reach the target soon"


@dataclass(frozen=True)
class Hints:
    importance: Node | None
    thresholds: Array | None
    splits: Array | None


@dataclass(frozen=True)
class Splitting:
    experiment: Experiment
    levels: Levels
    source: str
    importance: str
    unreachable: bool = False

    def details(self, budget: Budget) -> dict[str, Any]:
        levels = self.levels
        table = {"threshold": levels.thresholds, "split": levels.factors, "chance_of_next": levels.chances}
        return {
            "importance": self.importance,
            "importance_from": self.source,
            "thresholds": levels.thresholds.tolist(),
            "splits": levels.factors.tolist(),
            "levels": pd.DataFrame(table),
            "trials": pd.DataFrame(sample_tree(self.experiment, budget)),
        }


class RestartResult(Result):
    """A Result that also shows how RESTART split."""

    def plot_levels(self) -> Any:
        """A plotly figure of the thresholds, their splitting factors and the chance to get that far."""
        from ...display.splitting import levels_figure

        return levels_figure(self)

    def plot_trials(self) -> Any:
        """A plotly figure of one tree of trials: importance against time."""
        from ...display.splitting import trials_figure

        return trials_figure(self)

    def _summary(self) -> str:
        chosen = self._details
        thresholds = ", ".join(f"{threshold:.4g}" for threshold in chosen["thresholds"])
        splits = f"thresholds {thresholds}; splits {', '.join(map(str, chosen['splits']))}"
        importance = chosen["importance"][:200] + ("..." if len(chosen["importance"]) > 200 else "")
        how = f"Importance ({chosen['importance_from']}): {importance}"
        return f"{super()._summary()}. {how}; {splits if thresholds else 'no splitting'}."


def checked_hints(net: Net, importance: Expression | None, thresholds: Any, splits: Any) -> Hints:
    with located("importance"):
        formula = None if importance is None else net._scope().tree(net._expression(importance))
    if thresholds is None:
        if splits is not None:
            raise WorkbenchError("splits= needs thresholds=; give both, or neither to have them chosen.")
        return Hints(formula, None, None)
    if np.ndim(thresholds) != 1:
        raise WorkbenchError(f"thresholds must be a list of values of the importance, not {thresholds!r}.")
    grid = np.array([finite("each threshold", threshold) for threshold in thresholds])
    if (np.diff(grid) <= 0).any():
        raise WorkbenchError("thresholds must rise; negate an importance that falls towards the target.")
    if splits is None:
        return Hints(formula, grid, None)
    counts = splits if np.ndim(splits) else [splits] * len(grid)
    if len(counts) != len(grid):
        raise WorkbenchError(f"give one number as splits, or one for each of the {len(grid)} thresholds.")
    return Hints(
        formula,
        grid,
        np.array([min(whole("each split", count, least=1), 2**40) for count in counts], np.int64),
    )


def plan_splitting(net: Net, plain: Experiment, hints: Hints, budget: Budget) -> Splitting:
    compiled = plain.net.compiled
    horizon = math.inf if plain.stretches else max(float(plain.times[-1]), 1e-300)
    formula, source, unreachable = hints.importance, "given", False
    if formula is None:
        try:
            table = graph_importance(compiled, horizon)
        except Unreachable:
            table, unreachable = None, True
        if table:
            experiment = dataclasses.replace(plain, net=wire(compiled, table))
            values = ordinary_importance(experiment, budget)
            stays_in_graph = np.isnan(values).sum() <= len(values) / 1000
            if stays_in_graph:
                return Splitting(*_split(experiment, values, hints, budget), "state graph", _GRAPH)
        unstopped = net._copy()
        unstopped._stop = None
        formula, source = structural_importance(CompiledNet(unstopped), float(plain.times[-1])), "structure"
    experiment = dataclasses.replace(plain, net=wire(compiled, formula))
    if unreachable:
        return Splitting(experiment, NO_LEVELS, source, spelled(formula), unreachable)
    values = ordinary_importance(experiment, budget) if hints.thresholds is None else np.zeros(0)
    return Splitting(*_split(experiment, values, hints, budget), source, spelled(formula))


def _split(experiment: Experiment, values: Array, hints: Hints, budget: Budget) -> tuple[Experiment, Levels]:
    grid = candidates(values) if hints.thresholds is None else hints.thresholds
    levels = choose_levels(experiment, budget, grid, hints.splits, keep=hints.thresholds is not None)
    return dataclasses.replace(experiment, thresholds=levels.thresholds, factors=levels.factors), levels
