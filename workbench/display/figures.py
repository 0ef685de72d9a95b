"""Plotly figures in the project's one style."""

import html
import math
from typing import Any

import numpy as np
import plotly.graph_objects as go
from IPython.display import HTML, display
from numpy.typing import ArrayLike
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from ..solvers.result import Result

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#808080")
"""After Okabe and Ito: distinct under the common kinds of colour blindness."""
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK, GREY = PALETTE
METHOD_COLORS = {
    "exact": BLACK,
    "markov": BLACK,
    "proxel": BLUE,
    "classic": VERMILION,
    "masks": GREEN,
    "simulate": ORANGE,
    "restart": PURPLE,
    "HMM": SKY,
    "CHnMM": BLUE,
    "source": GREY,
}
_AXIS = {
    "showline": True,
    "linecolor": "#999",
    "gridcolor": "#eee",
    "zeroline": False,
    "automargin": True,
    "exponentformat": "power",
    "title": {"font": {"size": 13}, "standoff": 10},
}
_TEMPLATE = go.layout.Template(
    layout={
        "colorway": PALETTE,
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 60, "r": 20, "t": 30, "b": 50},
    }
)


def plain(text: object) -> str:
    """Text that plotly shows as it is, rather than as markup or a formula."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def figure(x: str, y: str, *, log_x: bool = False, log_y: bool = False, height: int = 380) -> go.Figure:
    """An empty figure with these axis titles."""
    chart = styled(go.Figure(), height)
    chart.update_xaxes(title_text=plain(x), type="log" if log_x else None)
    return chart.update_yaxes(title_text=plain(y), type="log" if log_y else None)


def styled(chart: go.Figure, height: int = 380) -> go.Figure:
    return chart.update_layout(template=_TEMPLATE, height=height)


def add_curve(
    chart: go.Figure,
    x: ArrayLike,
    y: ArrayLike,
    name: str,
    color: str,
    *,
    band: tuple[ArrayLike, ArrayLike] | None = None,
    dash: str | None = None,
    markers: bool = False,
    **cell: int,
) -> None:
    """Add a line, and a band from low to high. `row=` and `col=` choose a subplot."""
    name = plain(name)
    if band is not None:
        shade = "rgba({}, {}, {}, 0.2)".format(*hex_to_rgb(color))
        for edge, label, fill in zip(band, ("low", "high"), (None, "tonexty"), strict=True):
            hidden = {"mode": "lines", "line_width": 0, "showlegend": False, "hoverinfo": "skip"}
            chart.add_scatter(
                x=x,
                y=edge,
                name=f"{name} {label}",
                legendgroup=name,
                fill=fill,
                fillcolor=shade,
                **hidden,
                **cell,
            )
    listed = any(trace.name == name for trace in chart.data)
    mode = "lines+markers" if markers else "lines"
    line = {"color": color, "dash": dash, "width": 2}
    chart.add_scatter(
        x=x, y=y, name=name, legendgroup=name, showlegend=not listed, mode=mode, line=line, **cell
    )


def add_points(
    chart: go.Figure,
    x: ArrayLike,
    y: ArrayLike,
    name: str,
    color: str,
    *,
    interval: tuple[ArrayLike, ArrayLike] | None = None,
    **cell: int,
) -> None:
    """Add markers, and error bars from low to high."""
    bars: dict[str, Any] | None = None
    if interval is not None:
        low, high, values = (np.asarray(numbers, float) for numbers in (*interval, y))
        bars = {"array": high - values, "arrayminus": values - low, "thickness": 1.5}
    marker = {"color": color, "size": 8}
    chart.add_scatter(x=x, y=y, name=plain(name), mode="markers", marker=marker, error_y=bars, **cell)


def show(chart: go.Figure, caption: str) -> None:
    """Display a figure with its caption, which names the source's figure where it answers one."""
    display(chart)
    display(caption_of(caption))


def caption_of(text: str) -> HTML:
    """A report joins this to the figure that was displayed just before."""
    return HTML(f'<p class="caption">{html.escape(text)}</p>')


def result_figure(result: Result) -> go.Figure:
    """One panel for each measure, since their units differ."""
    measures = result.table.groupby("measure", sort=False)
    chart = styled(make_subplots(rows=len(measures), shared_xaxes=True), 160 + 170 * len(measures))
    color = METHOD_COLORS.get(result.method, BLUE)
    for row, (measure, rows) in enumerate(measures, start=1):
        limits = (rows["low"], rows["high"]) if rows["low"].notna().any() else None
        if len(rows) > 1:
            add_curve(chart, rows["time"], rows["value"], measure, color, band=limits, row=row, col=1)
        else:
            time = rows["time"].iloc[0]
            label = "long run" if time == math.inf else f"t = {time:g}"
            add_points(chart, [label], rows["value"], measure, color, interval=limits, row=row, col=1)
        title = f"{measure}, accumulated" if result.accumulated else measure
        chart.update_yaxes(title_text=plain(title), row=row)
    return chart.update_xaxes(title_text="time", row=len(measures)).update_layout(showlegend=False)
