"""Pictures of how RESTART split: its levels, and one tree of trials."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ..solvers.result import Result
from .figures import BLACK, GREY, METHOD_COLORS, figure

_MOST_TRIALS = 60


def levels_figure(result: Result) -> go.Figure:
    levels = result.details["levels"]
    chart = figure("threshold (importance)", "relative chance to get here", log_y=True)
    if levels.empty:
        return _noted(chart, "No threshold was needed, or none was found.")
    reached = np.cumprod([1, *levels["chance_of_next"]])[:-1]
    chart.add_scatter(
        x=levels["threshold"],
        y=reached,
        text=[f"×{split}" for split in levels["split"]],
        name="thresholds, each with its split",
        mode="lines+markers+text",
        textposition="top right",
        textfont_size=11,
        cliponaxis=False,
        line_color=METHOD_COLORS["restart"],
        showlegend=True,
    )
    return chart


def trials_figure(result: Result) -> go.Figure:
    details = result.details
    chart = figure("time since the excursion began", "importance")
    tree = _chosen_tree(details["trials"])
    if tree.empty:
        return _noted(chart, "No trial of the sample was split.")
    start, original = tree["time"].iloc[0], tree["trial"].iloc[0]
    retrials = [rows for trial, rows in tree.groupby("trial") if trial != original]
    for name, trials, line in (
        ("retrials", retrials, {"color": METHOD_COLORS["restart"], "width": 1}),
        ("original trial", [tree[tree["trial"] == original]], {"color": BLACK, "width": 2}),
    ):
        x, y = (
            [point for rows in trials for point in (*rows[column], np.nan)]
            for column in ("time", "importance")
        )
        chart.add_scatter(x=np.array(x) - start, y=y, name=name, mode="lines", line=line)
    ends = pd.concat([rows.tail(1) for rows in retrials])
    marker = {"color": METHOD_COLORS["restart"], "symbol": "x", "size": 6}
    chart.add_scatter(
        x=ends["time"] - start, y=ends["importance"], name="retrial ends", mode="markers", marker=marker
    )
    for threshold in details["thresholds"]:
        if threshold <= tree["importance"].max():
            chart.add_hline(threshold, line={"color": GREY, "dash": "dot", "width": 1})
    return chart


def _chosen_tree(trace: pd.DataFrame) -> pd.DataFrame:
    """The tree that splits most often and is still small enough to read, or else a part of the smallest."""
    inside = (trace["depth"] > 0).to_numpy()
    starts = np.flatnonzero(~inside[:-1] & inside[1:])
    stops = np.flatnonzero(inside[:-1] & ~inside[1:]) + 1
    if not len(starts):
        return trace[:0]
    spans = list(zip(starts, [*stops[stops > starts[0]], len(trace)], strict=False))

    def merit(span: tuple) -> tuple[bool, int, int]:
        rows = trace.iloc[span[0] : span[1]]
        trials = rows["trial"].nunique()
        return (True, rows["depth"].max(), trials) if trials <= _MOST_TRIALS else (False, 0, -trials)

    first, end = max(spans[:500], key=merit)
    # The original trial, from shortly before the split until it is below the threshold again.
    original, level = trace["trial"].iloc[first], trace["importance"].iloc[first]
    before, after = trace.iloc[max(first - 4, 0) : first + 1], trace.iloc[end : end + 200]
    after = after[after["trial"].eq(original).cummin()]
    after = after[(after["importance"] >= level).cummin().shift(1, fill_value=True)]
    rows = pd.concat([before[before["trial"] == original], trace.iloc[first + 1 : end], after])
    return rows[rows["trial"].isin(rows["trial"].unique()[:_MOST_TRIALS])]


def _noted(chart: go.Figure, text: str) -> go.Figure:
    return chart.add_annotation(text=text, showarrow=False, xref="paper", yref="paper", x=0.5, y=0.5)
