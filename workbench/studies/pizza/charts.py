"""The figures of the pizza-line report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ...display import figures
from ...display.figures import METHOD_COLORS, PALETTE, add_curve, add_points, figure, plain, styled
from ...hidden.line import Line
from .comparison import BEST, shared_stations
from .line import DAY, SHIFT

COLORS = {
    "thesis HMM": figures.ORANGE,
    "thesis CHnMM": figures.VERMILION,
    "naive guess": figures.GREY,
    "station HMM": METHOD_COLORS["HMM"],
    BEST: METHOD_COLORS["CHnMM"],
}
_PANELS = {
    "life.scale": ("life scale (shifts)", SHIFT),
    "life.shape": ("life shape", 1),
    "repair.scale": ("repair scale (minutes)", 1),
    "repair.shape": ("repair shape", 1),
}


def accuracy(verdicts: pd.DataFrame) -> go.Figure:
    chart = figure("failures given to the right machine (%)", "", height=320)
    for method, rows in verdicts.groupby("method", sort=False):
        seeds, mean = 100 * rows.groupby("seed")["right"].mean(), 100 * rows["right"].mean()
        chart.add_bar(x=[mean], y=[method], orientation="h", marker_color=COLORS[method], name=method)
        dots = {"color": figures.BLACK, "size": 6}
        chart.add_scatter(
            x=seeds, y=[method] * len(seeds), mode="markers", marker=dots, name=f"{method}, by seed"
        )
    return chart.update_layout(showlegend=False)


def timing(seconds: pd.Series) -> go.Figure:
    chart = figure("CPU time of one evaluation (s)", "", height=260)
    colors = [COLORS[name.partition(",")[0]] for name in seconds.index]
    labels = [f"{value:.2g} s" for value in seconds]
    chart.add_bar(
        x=seconds, y=seconds.index, orientation="h", marker_color=colors, text=labels, name="seconds"
    )
    return chart.update_yaxes(autorange="reversed")


def timeline(
    line: Line, log: pd.DataFrame, decoded: pd.DataFrame, station: str, days: tuple[float, float]
) -> go.Figure:
    shown = (log["station"] == station) & (log["event"] == "failure") & (log["time"] / DAY).between(*days)
    day, names = log["time"][shown] / DAY, [plain(name) for name in line.stations[station]]
    chart = figure("time (days)", "machine", height=160 + 50 * len(names))
    ring = {"symbol": "circle-open", "size": 20, "color": figures.BLACK}
    chart.add_scatter(x=day, y=log["machine"][shown].map(plain), mode="markers", marker=ring, name="true")
    right = decoded["machine"] == log["machine"]
    for name, rows, color in (("right", right, COLORS[BEST]), ("wrong", ~right, figures.VERMILION)):
        own = decoded[shown & rows]
        chart.add_scatter(
            x=own["time"] / DAY,
            y=own["machine"].map(plain),
            mode="markers",
            marker={"size": 14 * own["probability"], "color": color, "opacity": 1, "line_width": 0},
            text=own["probability"].map("probability {:.2f}".format),
            name=f"decoded, {name}",
        )
    chart.update_yaxes(
        ticklabelstandoff=12,
        title_standoff=24,
        type="category",
        categoryarray=names,
        range=[len(names) - 0.5, -0.5],
    )
    return chart.update_xaxes(range=days).update_traces(cliponaxis=False)


def confusion(line: Line, verdicts: pd.DataFrame, method: str) -> go.Figure:
    stations = shared_stations(line)
    chart = make_subplots(2, 2, subplot_titles=stations, horizontal_spacing=0.15, vertical_spacing=0.16)
    for index, station in enumerate(stations):
        rows, names = (
            verdicts[(verdicts["method"] == method) & (verdicts["station"] == station)],
            list(line.stations[station]),
        )
        shares = pd.crosstab(rows["truth"], rows["machine"], normalize="index")
        chart.add_heatmap(
            z=100 * shares.reindex(index=names, columns=names, fill_value=0).to_numpy(),
            x=names,
            y=names,
            zmin=0,
            zmax=100,
            colorscale=[[0, "white"], [1, COLORS[method]]],
            showscale=False,
            texttemplate="%{z:.0f}%",
            name=station,
            row=index // 2 + 1,
            col=index % 2 + 1,
        )
    chart.update_xaxes(title_text="decoded machine", row=2).update_yaxes(autorange="reversed").update_yaxes(
        title_text="true machine", title_standoff=16, col=1
    )
    return styled(chart, 500)


def calibration(verdicts: pd.DataFrame) -> go.Figure:
    chart = figure("stated probability", "share that is right")
    add_curve(chart, [0.25, 1], [0.25, 1], "ideal", figures.GREY, dash="dash")
    for method, rows in verdicts.dropna(subset="probability").groupby("method", sort=False):
        bins = rows.groupby(np.minimum(rows["probability"] // 0.1, 9)).agg(
            stated=("probability", "mean"), right=("right", "mean"), count=("right", "size")
        )
        bins = bins[bins["count"] >= 30]
        margin = 1.96 * np.sqrt(bins["stated"] * (1 - bins["stated"]) / bins["count"])
        limits = (bins["right"] - margin).clip(0, 1), (bins["right"] + margin).clip(0, 1)
        add_points(chart, bins["stated"], bins["right"], method, COLORS[method], interval=limits)
    return chart


def growth(tables: Mapping[int, pd.DataFrame], station: str) -> go.Figure:
    """From `comparison.beside_truth` for each length of the log."""
    table = pd.concat([each.assign(length=length) for length, each in tables.items()])
    chart = styled(make_subplots(2, 2, horizontal_spacing=0.12, vertical_spacing=0.12), 600)
    for index, (parameter, (title, unit)) in enumerate(_PANELS.items()):
        cell: dict[str, Any] = {"row": index // 2 + 1, "col": index % 2 + 1}
        own = table[(table["station"] == station) & (table["parameter"] == parameter)]
        for color, (name, rows) in zip(PALETTE, own.groupby("name", sort=False), strict=False):
            value, low, high, truth = (rows[column] / unit for column in ("value", "low", "high", "truth"))
            band = low.where(low > 0), high.where(np.isfinite(high))
            add_curve(
                chart, rows["length"], value, name.partition("/")[2], color, band=band, markers=True, **cell
            )
            dashes = {"color": color, "dash": "dash", "width": 1.5}
            chart.add_scatter(
                x=rows["length"],
                y=truth,
                mode="lines",
                line=dashes,
                name=f"{name}, true",
                showlegend=False,
                **cell,
            )
        chart.update_yaxes(title_text=title, **cell)
    chart.update_xaxes(type="log", tickvals=list(tables))
    return chart.update_xaxes(title_text="length of the log (times 883 days)", row=2)


def losses(tables: Mapping[str, pd.DataFrame]) -> go.Figure:
    """From `Line.losses`; the first table sets the order."""
    chart = figure("", "lost production (% of time)", height=440)
    for (name, table), color in zip(
        tables.items(), (figures.BLACK, COLORS[BEST], figures.GREEN), strict=False
    ):
        rows = table[(table["measure"] == "lost_production") & (table["name"] != "line")]
        known = rows["high"] < 1
        limits = 100 * rows["low"].where(known), 100 * rows["high"].where(known)
        add_points(chart, rows["name"], 100 * rows["value"], name, color, interval=limits)
    return chart.update_layout(scattermode="group", scattergap=0.6).update_xaxes(tickangle=-40)
