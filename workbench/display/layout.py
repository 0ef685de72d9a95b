"""Where the nodes and arcs of a drawing go. Graphviz is told sizes only, never a user's text."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pygraphviz
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from .._jit import Array
from ..net.elements import Position

SMALLEST_SCALE = 0.7
"""A drawing shrinks to fit the page, but only so far; then it scrolls."""
_PAGE_WIDTH, _GAP = 880, 24
_POINTS_PER_INCH = 72
_MOST_LAYERED_ARCS = 250
"""Beyond this a layered layout is slow and no easier to read than a force-directed one."""
_SAVED_SPACING, _SYMBOL_SPACING, _CLEARANCE = 85, 38, 24
_BOWS = (0, 40, -40, 70, -70, 110, -110)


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
    centres, routes = np.zeros((len(boxes), 2)), [np.zeros((2, 2))] * len(links)
    left = top = bottom = 0.0
    for nodes in _connected_parts(len(boxes), arcs):  # side by side, in rows as wide as the page
        local = {node: index for index, node in enumerate(nodes)}
        own = {
            index: link._replace(tail=local[link.tail], head=local[link.head])
            for index, link in enumerate(links)
            if link.tail in local
        }
        part_boxes = [boxes[node] for node in nodes]
        part = _automatic(part_boxes, list(own.values()))
        corner, (width, height) = _extent(part, part_boxes)
        if left + width > _PAGE_WIDTH:
            left, top = 0, bottom
        shift = (left, top) - corner
        centres[nodes] = part.centres + shift
        for index, route in zip(own, part.routes, strict=True):
            routes[index] = route + shift
        left, bottom = left + width + _GAP, max(bottom, top + height + _GAP)
    return Layout(centres, routes)


def _connected_parts(size: int, arcs: Sequence[tuple[int, int]]) -> list[list[int]]:
    parts = DisjointSet(range(size))
    for arc in arcs:
        parts.merge(*arc)
    return sorted(map(sorted, parts.subsets()))


def _automatic(boxes: Sequence[Box], links: Sequence[Link]) -> Layout:
    if len(links) > _MOST_LAYERED_ARCS:
        centres = _graphviz(boxes, links, "sfdp", overlap="prism").centres
        return _with_direct_routes(centres, [(link.tail, link.head) for link in links])
    across = _graphviz(boxes, links, "dot", rankdir="LR", nodesep="0.22", ranksep="0.3")
    if _extent(across, boxes)[1][0] * SMALLEST_SCALE <= _PAGE_WIDTH:
        return across
    down = _graphviz(boxes, links, "dot", nodesep="0.3", ranksep="0.2")
    return min(across, down, key=lambda layout: _extent(layout, boxes)[1][0])


def _extent(layout: Layout, boxes: Sequence[Box]) -> tuple[Array, Array]:
    """The top left corner and the size."""
    reach = np.array([(box.width, box.height) for box in boxes]) / 2
    points = np.vstack([layout.centres - reach, layout.centres + reach, *layout.routes])
    return points.min(axis=0), np.ptp(points, axis=0)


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


def _sampled(controls: Array, points: int = 13) -> Array:
    """Points along a chain of cubic Bezier curves."""
    t = np.linspace(0, 1, points)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ controls[start : start + 4] for start in range(0, len(controls) - 1, 3)])


def _saved_centres(boxes: Sequence[Box], arcs: Sequence[tuple[int, int]]) -> Array:
    """The saved picture, in any unit, scaled to leave room for labels. Other nodes join their neighbours."""
    saved = np.array([box.saved is not None for box in boxes])
    centres = np.array([box.saved or (0, 0) for box in boxes], float)
    distinct = np.unique(centres[saved], axis=0)
    spacing = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    centres[saved] = (centres[saved] - distinct.min(axis=0)) * (_SAVED_SPACING / spacing)
    placed = np.zeros_like(saved)
    for node in np.argsort(~saved, kind="stable"):
        if not saved[node]:
            neighbours = [other for arc in arcs if node in arc for other in arc if placed[other]]
            centres[node] = centres[neighbours].mean(axis=0) if neighbours else (0, 0)
        room = _SYMBOL_SPACING if saved[node] else 0.7 * _SAVED_SPACING
        while np.linalg.norm(centres[placed] - centres[node], axis=1).min(initial=np.inf) < room:
            centres[node, 1] += _SAVED_SPACING / 8
        placed[node] = True
    return centres


def _with_direct_routes(centres: Array, arcs: Sequence[tuple[int, int]]) -> Layout:
    """Straight arcs, bowed around other nodes, and apart where several join the same two."""
    bundles: dict[tuple[int, int], list[int]] = {}
    for index, arc in enumerate(arcs):
        bundles.setdefault((min(arc), max(arc)), []).append(index)
    routes, nodes = [centres[list(arc)] for arc in arcs], KDTree(centres)
    for ends, members in bundles.items():
        start, end = centres[list(ends)]
        middle = min(_BOWS, key=lambda bow: _nodes_hit(_bowed(start, end, bow), ends, nodes))
        for rank, index in enumerate(members):
            if bow := middle + 24 * (rank - (len(members) - 1) / 2):
                routes[index] = _bowed(start, end, bow)[:: 1 if arcs[index] == ends else -1]
    return Layout(centres, routes)


def _bowed(start: Array, end: Array, bow: float) -> Array:
    x, y = end - start
    controls = np.linspace(start, end, 4)
    controls[1:3] += bow * np.array([-y, x]) / np.hypot(x, y)
    return _sampled(controls, int(np.clip(np.hypot(x, y) / 10, 13, 200)))


def _nodes_hit(route: Array, ends: tuple[int, int], nodes: KDTree) -> int:
    """An arc that runs through a node would seem to end there."""
    distances, nearest = nodes.query(route)
    return len(set(nearest[distances < _CLEARANCE].tolist()) - set(ends))
