"""Where the nodes and arcs of a drawing go. Graphviz is told sizes only, never a user's text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pygraphviz
from scipy.spatial import KDTree

from .._jit import Array
from ..net.elements import Position

_PAGE_WIDTH = 1250
"""The widest drawing that is still legible when it shrinks to fit a page."""
_POINTS_PER_INCH = 72
_MOST_LAYERED_ARCS = 250
"""Beyond this a layered layout is slow and no easier to read than a force-directed one."""
_SAVED_SPACING = 85


class Box(NamedTuple):
    """The room that a node needs with its labels."""

    width: float
    height: float
    saved: Position | None


class Link(NamedTuple):
    tail: int
    head: int
    label_width: float


class Layout(NamedTuple):
    centres: Array
    routes: list[Array]
    """For each arc, points from the centre of its tail to the centre of its head."""


def lay_out(boxes: Sequence[Box], links: Sequence[Link]) -> Layout:
    """Saved positions where most nodes have one of their own; otherwise Graphviz decides."""
    arcs = [(link.tail, link.head) for link in links]
    if len({box.saved for box in boxes} - {None}) > max(1, len(boxes) / 2):
        return _with_direct_routes(_saved_centres(boxes, arcs), arcs)
    if len(arcs) > _MOST_LAYERED_ARCS:
        return _with_direct_routes(_graphviz(boxes, links, "sfdp", overlap="prism").centres, arcs)
    across = _graphviz(boxes, links, "dot", rankdir="LR", nodesep="0.15", ranksep="0.3", packmode="array_l1")
    if _width(across) <= _PAGE_WIDTH:
        return across
    return min(across, _graphviz(boxes, links, "dot", nodesep="0.3", ranksep="0.2"), key=_width)


def _width(layout: Layout) -> float:
    return np.ptp(np.vstack([layout.centres, *layout.routes])[:, 0])


def _graphviz(boxes: Sequence[Box], links: Sequence[Link], program: str, **options: str) -> Layout:
    graph = pygraphviz.AGraph(directed=True, strict=False, **options)
    for index, box in enumerate(boxes):
        size = {"width": box.width / _POINTS_PER_INCH, "height": box.height / _POINTS_PER_INCH}
        graph.add_node(index, label="", shape="box", fixedsize="true", **size)
    for key, (tail, head, width) in enumerate(links):
        room = f'<<table fixedsize="true" width="{width + 12:.0f}" height="14"><tr><td></td></tr></table>>'
        ends = {"dir": "none", "headclip": "false", "tailclip": "false"}
        graph.add_edge(tail, head, key=str(key), label=room if width else "", **ends)
    graph.layout(program)
    centres = np.array([_points(graph.get_node(index).attr["pos"])[0] for index in range(len(boxes))])
    routes = []
    for key, (tail, head, _) in enumerate(links):
        curve = _sampled(_points(graph.get_edge(tail, head, str(key)).attr["pos"]))
        routes.append(np.vstack([centres[tail], curve, centres[head]]))
    return Layout(centres, routes)


def _points(text: str) -> Array:
    return np.array([pair.split(",") for pair in text.split()], float) * (1, -1)


def _sampled(controls: Array) -> Array:
    """Points along a chain of cubic Bezier curves."""
    t = np.linspace(0, 1, 13)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ controls[start : start + 4] for start in range(0, len(controls) - 1, 3)])


def _saved_centres(boxes: Sequence[Box], arcs: Sequence[tuple[int, int]]) -> Array:
    """The saved picture, in any unit, scaled to leave room for labels. Other nodes join their neighbours."""
    saved = np.array([box.saved is not None for box in boxes])
    centres = np.array([box.saved or (0, 0) for box in boxes], float)
    distinct = np.unique(centres[saved], axis=0)
    spacing = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    centres[saved] = (centres[saved] - distinct.min(axis=0)) * (_SAVED_SPACING / spacing)
    placed = saved.copy()
    for node in np.flatnonzero(~saved):
        neighbours = [other for arc in arcs if node in arc for other in arc if placed[other]]
        centres[node] = centres[neighbours].mean(axis=0) if neighbours else (0, 0)
        while np.linalg.norm(centres[placed] - centres[node], axis=1).min() < _SAVED_SPACING * 0.7:
            centres[node, 1] += _SAVED_SPACING / 4
        placed[node] = True
    return centres


def _with_direct_routes(centres: Array, arcs: Sequence[tuple[int, int]]) -> Layout:
    """Straight arcs, bowed apart where several join the same two nodes."""
    bundles: dict[tuple[int, int], list[int]] = {}
    for index, arc in enumerate(arcs):
        bundles.setdefault((min(arc), max(arc)), []).append(index)
    routes = [centres[list(arc)] for arc in arcs]
    for (first, second), members in bundles.items():
        x, y = centres[second] - centres[first]
        across = np.array([-y, x]) / max(np.hypot(x, y), 1)
        for rank, index in enumerate(members):
            if bow := 24 * (rank - (len(members) - 1) / 2):
                controls = np.linspace(*routes[index], 4)
                controls[1:3] += bow * across
                routes[index] = _sampled(controls)
    return Layout(centres, routes)
