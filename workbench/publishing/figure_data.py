"""The numbers behind a plotly figure, as one table."""

import base64
import html
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_COLUMNS = ("x", "y", "base", "labels", "values")


def figure_table(figure: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each point of the figure's JSON. Columns take the axes' titles where these agree."""
    layout = figure.get("layout", {})
    frames = []
    for number, trace in enumerate(figure.get("data", ()), start=1):
        frame = _grid(trace) if "z" in trace and _array(trace["z"]).ndim == 2 else _points(trace)
        frame.insert(0, "series", trace.get("name") or f"series {number}")
        frames.append(frame.assign(**{f"{axis} axis": _title(layout, trace, axis) for axis in "xy"}))
    if not frames:
        return pd.DataFrame()
    table = pd.concat(frames, ignore_index=True)
    if len({(trace.get("xaxis", "x"), trace.get("yaxis", "y")) for trace in figure["data"]}) > 1:
        panels = pd.factorize(
            pd.Series([trace.get("xaxis", "x") + trace.get("yaxis", "y") for trace in figure["data"]])
        )[0]
        table.insert(0, "panel", np.repeat(panels + 1, list(map(len, frames))))
    for axis in "xy":
        if len(titles := table[f"{axis} axis"].unique()) == 1:
            table = table.drop(columns=f"{axis} axis")
            if titles[0] and titles[0] not in table:
                table = table.rename(columns={axis: titles[0]})
    for name in table.columns[[not pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]]:
        table[name] = table[name].map(lambda cell: _unmarked(cell) if isinstance(cell, str) else cell)
    return table


def _points(trace: Mapping[str, Any]) -> pd.DataFrame:
    arrays = {name: _array(trace[name]) for name in (*_COLUMNS, "z", "text") if name in trace}
    frame = pd.DataFrame({name: pd.Series(array) for name, array in arrays.items() if array.ndim == 1})
    for axis in "xy":
        first = trace.get(f"{axis}0", 0)
        if axis not in frame and trace.keys() & {f"{axis}0", f"d{axis}"} and isinstance(first, int | float):
            frame[axis] = first + trace.get(f"d{axis}", 1) * np.arange(len(frame))
        bars = trace.get(f"error_{axis}", {})
        if "array" in bars and axis in frame:
            above, below = (_array(bars.get(side, bars["array"])) for side in ("array", "arrayminus"))
            frame[f"{axis} low"] = frame[axis] - pd.Series(below, dtype=float)
            frame[f"{axis} high"] = frame[axis] + pd.Series(above, dtype=float)
    return frame


def _grid(trace: Mapping[str, Any]) -> pd.DataFrame:
    z = _array(trace["z"])
    rows, columns = np.indices(z.shape).reshape(2, -1)
    x, y = (_array(trace[axis]) if axis in trace else np.arange(max(z.shape)) for axis in "xy")
    return pd.DataFrame({"x": x[columns], "y": y[rows], "z": z.ravel()})


def _array(value: Any) -> np.ndarray:
    if isinstance(value, Mapping):  # plotly packs numeric arrays as base64
        shape = [int(size) for size in str(value.get("shape", -1)).split(",")]
        return np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"]).reshape(shape)
    return np.array(value, object)


def _title(layout: Mapping[str, Any], trace: Mapping[str, Any], axis: str) -> str:
    """The title of the trace's axis, or of one that it moves with."""
    own = trace.get(f"{axis}axis", axis)
    settings = layout.get(f"{axis}axis{own[1:]}", {})
    shared = layout.get(f"{axis}axis{settings.get('matches', own)[1:]}", {})
    return _unmarked(settings.get("title", {}).get("text") or shared.get("title", {}).get("text") or "")


def _unmarked(text: str) -> str:
    return html.unescape(text.replace("<br>", " "))
