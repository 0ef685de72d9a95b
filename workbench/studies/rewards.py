"""The reward experiments of Brandt (2006), and the comparison of the original proxel method with masks."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from .._errors import WorkbenchError, positive, whole
from ..display import figures
from ..net.distributions import Weibull
from ..net.model import Net
from ..solvers.proxel import proxel
from ..solvers.result import Result
from .variants import bundled, changed, within

ORIGINAL = "original"
_CURVE_POINTS = 101
_MASK_COLORS = (figures.METHOD_COLORS["masks"], figures.BLUE, figures.PURPLE, figures.ORANGE, figures.SKY)


def worked_example() -> Net:
    """Section 3.5: a machine that works and is maintained in turn."""
    return bundled("maintenance")


def machine(**parameters: float) -> Net:
    """Experiment 1."""
    return bundled("machine", **parameters)


def weibull_machine(scale: float = 1.0, shape: float = 2.0) -> Net:
    """Experiment 2: the same machine, with Weibull delays for T1 and T2."""
    delay = Weibull(scale=scale, shape=shape)
    net = changed(changed(machine(), "T1", delay=delay), "T2", delay=delay)
    net.name = "Weibull machine"
    return net


def queue(capacity: int = 10, **parameters: float) -> Net:
    """Experiment 3."""
    return bundled("queue", capacity=capacity, **parameters)


def complete_graph(states: int = 9, **parameters: float) -> Net:
    """Experiment 4, among the first `states` of its states."""
    net = bundled("complete_graph", **parameters)
    if whole("states", states, least=3) > len(net.places):
        raise WorkbenchError(
            f"the experiment has {len(net.places)} states, so give at most that, not {states}."
        )
    return within(net, list(net.places)[: int(states)])


def experiments() -> list[tuple[str, Net, float, float]]:
    """Each with its step and end as in the thesis, and with the first choice of relevant states."""
    return [
        ("reward experiment 1", machine().with_measures("A"), 0.05, 50),
        ("reward experiment 2", weibull_machine().with_measures("A"), 0.05, 50),
        ("reward experiment 3", queue(), 0.1, 50),
        ("reward experiment 4", complete_graph(), 0.02, 30),
    ]


@dataclass(frozen=True)
class Run:
    """One pass of the classic scheme."""

    result: Result
    steps: pd.DataFrame
    """As in the result's details, with each step's least time over several passes."""

    @property
    def seconds(self) -> float:
        return float(self.steps["seconds"].sum())

    def curve(self, measure: str) -> pd.DataFrame:
        table = self.result.table
        return table[table["measure"] == measure]

    def gap(self, other: "Run") -> float:
        """The largest difference in any measure that both have."""
        both = self.result.table.merge(other.result.table, on=["measure", "time"])
        return float((both["value_x"] - both["value_y"]).abs().max())

    def ahead_from(self, other: "Run", column: str = "seconds") -> float | None:
        """The time from which its accumulated cost stays below the other's, if it ends below."""
        behind = np.flatnonzero(self.steps[column].cumsum() > other.steps[column].cumsum())
        if len(behind) and behind[-1] == len(self.steps) - 1:
            return None
        return float(self.steps["time"].iloc[behind[-1] + 1 if len(behind) else 0])

    def with_masks_ready(self) -> "Run":
        """What it would have cost had the masks been built beforehand."""
        steps = self.steps
        stepping = steps["seconds"] - steps["search_seconds"]
        return Run(self.result, steps.assign(seconds=stepping, search_seconds=0.0, handled=steps["proxels"]))


def classic_run(net: Net, step: float, end: float, *, masks: bool, passes: int = 1) -> Run:
    """`steps` gains the column `handled`: the proxels stepped and searched together."""
    times = np.linspace(0, positive("end", end), _CURVE_POINTS)
    results = [proxel(net, times, step=step, scheme="classic", masks=masks) for _ in range(passes)]
    if not results[0].converged:
        raise WorkbenchError(
            f"step={step:g} until {end:g} is too much work; take a larger step or an earlier end."
        )
    tables = [result.details["steps"] for result in results]
    searching = np.min([table["search_seconds"] for table in tables], axis=0)
    stepping = np.min([table["seconds"] - table["search_seconds"] for table in tables], axis=0)
    handled = tables[0]["proxels"] + tables[0]["searched"]
    return Run(
        results[0], tables[0].assign(seconds=stepping + searching, search_seconds=searching, handled=handled)
    )


def summary(runs: Mapping[str, Run]) -> pd.DataFrame:
    """Work and time of each run; the first is the original."""
    original = next(iter(runs.values()))
    rows = {
        name: {
            "proxels stepped": f"{run.steps['proxels'].sum():,}",
            "proxels searched": f"{run.steps['searched'].sum():,}",
            "masks": f"{run.result.work.get('masks', 0):,}",
            "mask entries": f"{run.result.work.get('mask entries', 0):,}",
            "time (ms)": f"{1e3 * run.seconds:,.1f}",
            "largest gap to the original": f"{run.gap(original):.1e}" if run is not original else "",
        }
        for name, run in runs.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def cost_figure(
    runs: Mapping[str, Run], column: str = "seconds", *, accumulated: bool = False, log: bool = False
) -> go.Figure:
    """`column` is "seconds", "proxels" or "handled"."""
    what, unit = ("computing time", " (ms)") if column == "seconds" else ("proxels", "")
    title = f"{what} so far{unit}" if accumulated else f"{what} per step{unit}"
    chart, colors = figures.figure("model time t", title, log_y=log), itertools.cycle(_MASK_COLORS)
    for name, run in runs.items():
        cost = run.steps[column] * (1e3 if column == "seconds" else 1)
        color = figures.METHOD_COLORS["classic"] if name == ORIGINAL else next(colors)
        figures.add_curve(chart, run.steps["time"], cost.cumsum() if accumulated else cost, name, color)
    chart.update_traces(line_width=4, selector={"name": ORIGINAL})  # masks may coincide with it
    return chart.update_yaxes(dtick=1 if log else None)


def comparison(net: Net, step: float, end: float) -> list[go.Figure | pd.DataFrame]:
    """What a notebook's widget shows: the measures, and the cost of both methods."""
    runs = {name: classic_run(net, step, end, masks=name != ORIGINAL) for name in (ORIGINAL, "masks")}
    chart = figures.figure("model time t", "probability", height=300)
    for measure, color in zip(net.measures, itertools.cycle(figures.PALETTE)):
        curve = runs["masks"].curve(measure)
        figures.add_curve(chart, curve["time"], curve["value"], measure, color)
    costs = cost_figure(runs, accumulated=True).update_layout(height=300)
    return [chart.update_layout(showlegend=True), costs, summary(runs)]


def ring_figure(net: Net) -> go.Figure:
    """The places of a net with one token on a circle, and a line for each transition."""
    names = list(net.places)
    spot = dict(zip(names, np.exp(2j * np.pi * np.arange(len(names)) / len(names)), strict=True))
    ends = [(*transition.inputs, *transition.outputs) for transition in net.transitions.values()]
    lines = np.array(
        [[spot[source], spot[target], complex(np.nan, np.nan)] for source, target in ends]
    ).ravel()
    spots, hidden = np.array(list(spot.values())), {"visible": False, "range": [-1.2, 1.2]}
    chart = figures.styled(go.Figure()).update_layout(showlegend=False, xaxis=hidden, yaxis=hidden)
    chart.add_scatter(x=lines.imag, y=lines.real, mode="lines", line={"color": figures.GREY, "width": 1})
    fills = [figures.SKY if name in net.measures else "white" for name in names]
    marker = {"size": 32, "color": fills, "line": {"color": figures.BLACK, "width": 1.5}}
    chart.add_scatter(x=spots.imag, y=spots.real, mode="markers+text", text=names, marker=marker)
    return chart.update_traces(hoverinfo="skip").update_yaxes(scaleanchor="x")


def when(time: float | None) -> str:
    """`Run.ahead_from` in words."""
    return "never ahead for good" if time is None else f"ahead from t = {time:.3g}"
