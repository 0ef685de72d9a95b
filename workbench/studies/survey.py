"""The steps of a report on any net. A step that does not apply says why, and the report goes on."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from IPython.display import HTML, display
from plotly.subplots import make_subplots

from .._errors import WorkbenchError, collecting_warnings
from .._jit import Array
from ..display import figures, widgets
from ..display.explore import first_horizon
from ..files.nets.syntax import condition
from ..net.expressions import parse, tokens_in
from ..net.flat import CompiledNet
from ..net.incidence import bounded_places
from ..net.model import Net
from ..net.reachability import reachability_graph
from ..solvers.result import Result, rounded
from .claims import Claims

MOST_PANELS = 8
_MOST_NAMES = 12
_T = TypeVar("_T")


def say(text: object) -> None:
    display(HTML(widgets.message(text)))


@contextmanager
def warnings_said() -> Iterator[None]:
    with collecting_warnings() as doubts:
        yield
    for text in dict.fromkeys(doubts):
        say(f"Warning: {text}")


def attempt(step: Callable[..., _T], *arguments: Any, **options: Any) -> _T | None:
    """The step's result, or None. Its warnings and its refusal become paragraphs of the report."""
    with warnings_said():
        try:
            return step(*arguments, **options)
        except WorkbenchError as error:
            say(f"No result: {error}")
            return None


class Survey:
    """What the first `max_states` markings of a net show."""

    def __init__(self, net: Net, max_states: int) -> None:
        self._net, self._compiled = net, CompiledNet(net.with_measures())
        found = attempt(reachability_graph, self._compiled, max_states, truncate=True)
        self._graph, expanded = (found[0] if found else None), (found[1] if found else 0)
        self._tangible = self._compiled.initial[None][:0]
        self._idle: list[str] = []
        self.complete = bool(self._graph and expanded == len(self._graph.markings))
        if self._graph:
            self._tangible = self._graph.markings[:expanded][~self._graph.vanishing[:expanded]]
        if self._graph and self.complete:
            fired = set(np.unique(self._graph.transition).tolist())
            self._idle = [name for index, name in enumerate(net.transitions) if index not in fired]

    def facts(self) -> pd.DataFrame:
        delays = (item.delay for item in self._net.transitions.values())
        kinds = Counter("immediate" if delay is None else type(delay).__name__ for delay in delays)
        facts = {"transitions": _listed([f"{count} {kind}" for kind, count in kinds.items()])}
        if self._graph:
            markings = self._graph.markings
            facts["markings"] = f"{len(markings):,}, of which {self._graph.vanishing.sum():,} vanishing"
            if self.complete:
                facts["bounded"] = f"yes; no place holds more than {markings.max():,}"
                facts["transitions that never fire"] = _listed(self._idle)
            else:
                bounded = zip(self._net.places, bounded_places(self._compiled), strict=True)
                free = [name for name, surely in bounded if not surely]
                facts["markings"] += ", when the search stopped; deadlocks were not sought"
                facts["bounded"] = (
                    f"not known; these may grow: {_listed(free)}" if free else "yes, by its arcs"
                )
        return pd.DataFrame({"found": facts})

    def horizon(self) -> float:
        """A first guess at how long the net is worth watching, from the transitions that fire."""
        idle = set(self._idle)
        active = (transition for name, transition in self._net.transitions.items() if name not in idle)
        return first_horizon(self._net._with_transitions(active))

    def measured(self, added: Mapping[str, str]) -> Net:
        """The net with the measures that are defined throughout; without any, with each place's tokens."""
        net = self._net.with_measures(*(name for name in self._net.measures if name not in added), **added)
        defined = [name for name in net.measures if attempt(self._values, net, name) is not None]
        if defined:
            return net.with_measures(*defined)
        say("The net has no measure to solve, so the report gives the mean tokens in each place.")
        return net.with_measures(**{tokens: tokens for tokens in map(tokens_in, net.places)})

    def events(self, net: Net) -> Iterator[tuple[str, str]]:
        """For each measure that is only ever 0 or 1, its first change, in words and as a condition."""
        for name, measure in net.measures.items():
            values, tree = self._values(net, name), parse(measure.expression)
            if len(values) and (condition(tree) is tree or (self.complete and set(values) == {0, 1})):
                if values[0]:
                    yield f"{name} first falls to 0", f"not ({measure.expression})"
                else:
                    yield f"{name} first rises to 1", f"({measure.expression})"

    def _values(self, net: Net, measure: str) -> Array:
        return CompiledNet(net.with_measures(measure)).rate_rewards(self._tangible)[:, 0]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMES]) + (", ..." if len(names) > _MOST_NAMES else "") or "none"


def course(results: list[Result]) -> go.Figure:
    """A panel for each measure, with each method's curve and band. Flat ones give way if there are many."""
    values = results[0].table.groupby("measure", sort=False)["value"]
    names = sorted(values.groups, key=lambda name: values.get_group(name).nunique() <= 1)[:MOST_PANELS]
    columns = 1 if len(names) in (1, 3) else 2
    rows = math.ceil(len(names) / columns)
    titles = [figures.plain(name) for name in names]
    grid = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.28 / rows)
    chart = figures.styled(grid, 110 + 220 * rows)
    for result in results:
        for index, name in enumerate(names):
            curve = result.table.set_index("measure").loc[[name]]
            figures.add_curve(
                chart,
                curve["time"],
                curve["value"],
                result.method,
                figures.METHOD_COLORS[result.method],
                band=(curve["low"], curve["high"]),
                dash=None if result is results[0] else "dot",
                row=1 + index // columns,
                col=1 + index % columns,
            )
    chart.update_annotations(font_size=13).update_layout(legend_y=1 + 0.12 / rows, margin_t=70)
    chart.update_xaxes(title_text="time (the net's unit)", row=rows)
    return chart.update_yaxes(title_text="mean", col=1)


def add_agreement(claims: Claims, question: str, first: Result | None, second: Result | None) -> None:
    """Whether two methods' intervals overlap for every measure, at the last time."""
    claim = f"Two methods agree {question}"
    if first is None or second is None or not first.converged:
        reason = "this takes both an accurate numerical result and a simulation"
        claims.add(claim, source="", measured="", holds=None, reason=reason)
        return
    one, other = (result.table.groupby("measure", sort=False).tail(1) for result in (first, second))
    known = np.isfinite(other[["value", "low", "high"]].to_numpy()).all(axis=1)
    slack = 1e-12 * np.abs(one["value"].to_numpy())
    apart = ((one["low"] - slack > other["high"]) | (other["low"] > one["high"] + slack)).to_numpy()
    shown = int(np.argmax(apart if apart.any() else known))
    source, measured = (
        "{}: {} = {} [{}, {}]".format(result.method, row["measure"], *rounded(*row[["value", "low", "high"]]))
        for result, row in ((first, one.iloc[shown]), (second, other.iloc[shown]))
    )
    claims.add(
        claim,
        source=source,
        measured=measured,
        holds=not apart.any() if known.all() and (second.converged or not apart.any()) else None,
        reason=f"the intervals overlap for {(known & ~apart).sum()} of {len(known)} measures"
        + ("" if second.converged else "; the simulation fell short of its accuracy"),
    )
