import json

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from workbench.display import figures
from workbench.publishing.figure_data import figure_table


def table_of(chart):
    return figure_table(json.loads(chart.to_json()))


def test_bands_and_error_bars_keep_their_limits():
    chart = figures.figure("t", "p")
    figures.add_curve(chart, [1], np.array([0.5]), "a & b", figures.BLUE, band=([0.25], [0.75]))
    figures.add_points(chart, [2], [4.0], "c", figures.BLUE, interval=([3], [6]))
    table = table_of(chart).set_index("series")
    assert table["p"].to_dict() == {"a & b low": 0.25, "a & b high": 0.75, "a & b": 0.5, "c": 4}
    assert table.loc["c", ["t", "y low", "y high"]].tolist() == [2, 3, 6]


def test_a_heat_map_gives_a_row_for_each_cell():
    table = table_of(go.Figure(go.Heatmap(z=np.array([[1, 2, 3], [4, 5, 6]]), x=list("abc"), y=[10, 20])))
    assert table.set_index(["x", "y"])["z"].to_dict() == {
        (x, y): 1 + column + 3 * row for row, y in enumerate([10, 20]) for column, x in enumerate("abc")
    }


def test_panels_with_different_axes_are_told_apart():
    chart = make_subplots(rows=2)
    for row, title in ((1, "cost"), (2, "outage")):
        chart.add_scatter(x=[0], y=[row], row=row, col=1).update_yaxes(title_text=title, row=row)
    assert table_of(chart)[["panel", "y", "y axis"]].values.tolist() == [[1, 1, "cost"], [2, 2, "outage"]]


def test_an_evenly_spaced_axis_is_written_out():
    assert table_of(go.Figure(go.Scatter(y=[5, 6, 7], x0=10, dx=2)))["x"].tolist() == [10, 12, 14]
