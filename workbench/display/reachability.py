"""The reachability graph of a small net as SVG."""

from html import escape
from typing import NamedTuple

import numpy as np
from IPython.display import HTML

from .._jit import Array
from ..net.flat import CompiledNet
from ..net.model import Net
from ..net.reachability import Graph, reachability_graph
from .figures import BLUE, VERMILION
from .labels import LINE, Label, Sheet
from .layout import Box, Link, lay_out

_INK, _MUTED = "#222", "#555"
_MOST_LINES, _LONGEST_LINE = 10, 32
_STYLES = {
    "start": (f'stroke="{BLUE}" stroke-width="3"', "thick blue: the initial marking"),
    "vanishing": ('stroke-dasharray="4 3"', "dashed: vanishing, left at once by an immediate transition"),
    "dead": (f'fill="{VERMILION}" fill-opacity="0.25"', "shaded: nothing can fire"),
}


class _Text(NamedTuple):
    """A marking, or the names on an edge; both get room of their own, so that no text hides another."""

    lines: list[Label]
    hint: str

    @property
    def box(self) -> Box:
        return Box(max(line.width for line in self.lines) + 12, LINE * len(self.lines) + 8, None)


def draw_reachability(net: Net, *, max_states: int = 100) -> HTML:
    """A drawing of the net's markings and the firings between them, which a notebook displays.

    A marking lists its tokens in the places that ever change. Delays do not count, so a firing is drawn
    even if it always loses its race. A net with more than `max_states` markings is refused.
    The drawing's `.data` is its HTML.
    """
    compiled = CompiledNet(net)
    graph, _ = reachability_graph(compiled, max_states, remedy="; only small graphs make readable drawings")
    edges: dict[tuple[int, int], list[str]] = {}
    for source, target, transition in zip(graph.source, graph.target, graph.transition, strict=True):
        edges.setdefault((int(source), int(target)), []).append(compiled.rules[transition].name)
    markings = _markings(graph, list(compiled.places))
    texts = markings + [_text(names, 11, _MUTED) for names in edges.values()]
    links = []
    for middle, ends in enumerate(edges, start=len(markings)):  # laid out by distance from the start
        links += [Link(min(ends), middle, 0), Link(middle, max(ends), 0)]
    centres, routes = lay_out([text.box for text in texts], links)

    kinds = {"start": np.arange(len(markings)) == 0, "vanishing": graph.vanishing}
    kinds["dead"] = np.diff(graph.first_edge) == 0
    shapes = [
        _edge_svg(np.vstack(routes[2 * index : 2 * index + 2]), target < source, markings[target].box)
        for index, (source, target) in enumerate(edges)
    ]
    for index, (text, centre) in enumerate(zip(texts, centres, strict=True)):
        marked = [kind for kind in kinds if kinds[kind][index]] if index < len(markings) else None
        shapes.append(_text_svg(text, centre, marked))
    reach = np.array([text.box[:2] for text in texts]) / 2
    points = np.vstack([centres - reach, centres + reach, *routes])
    (left, top), (width, height) = points.min(axis=0) - 8, np.ptp(points, axis=0) + 16
    name = escape(str(net.name))
    legend = " · ".join(meaning for kind, (_, meaning) in _STYLES.items() if kinds[kind].any())
    return HTML(
        f'<div class="reachability tex2jax_ignore mathjax_ignore"><p><b>{name}</b>: '
        f"{len(markings)} markings, "
        f'{len(graph.target)} firings</p><div style="overflow:auto;max-height:900px">'
        f'<svg xmlns="http://www.w3.org/2000/svg" aria-label="Reachability graph of {name}" '
        f'viewBox="{left:.0f} {top:.0f} {width:.0f} {height:.0f}" text-anchor="middle" '
        f'font-family="system-ui, sans-serif" style="background:white;height:auto;width:100%;'
        f'max-width:{width:.0f}px;min-width:{0.7 * width:.0f}px">{"".join(shapes)}</svg></div>'
        f"<p><small>{legend}</small></p></div>"
    )


def _markings(graph: Graph, places: list[str]) -> list[_Text]:
    changing = np.flatnonzero(
        np.ptp(graph.markings, axis=0) if len(graph.markings) > 1 else graph.markings[0]
    )
    texts = []
    for marking in graph.markings:
        filled = [(places[place], marking[place]) for place in changing if marking[place]]
        lines = [name if tokens == 1 else f"{tokens} × {name}" for name, tokens in filled]
        texts.append(_text(lines or ["∅"], 12, _INK))
    return texts


def _text(lines: list[str], size: int, color: str) -> _Text:
    shown = lines if len(lines) <= _MOST_LINES else [*lines[: _MOST_LINES - 1], "…"]
    shown = [line if len(line) <= _LONGEST_LINE else line[: _LONGEST_LINE - 1] + "…" for line in shown]
    return _Text([Label(line, size, color) for line in shown], "\n".join(lines))


def _text_svg(text: _Text, centre: Array, kinds: list[str] | None) -> str:
    """A marking of these kinds in its frame; without `kinds`, the label of an edge."""
    (x, y), (width, height, _) = centre, text.box
    rows = y + LINE * (np.arange(len(text.lines)) - (len(text.lines) - 1) / 2)
    words = Sheet().write(iter([[(line, x, row) for line, row in zip(text.lines, rows, strict=True)]]))
    hint = f"<title>{escape(text.hint)}</title>"
    if kinds is None:
        return f'<g class="firing">{hint}{words}</g>'
    frame = (
        f'x="{x - width / 2:.1f}" y="{y - height / 2:.1f}" width="{width:.1f}" height="{height:.1f}" rx="6"'
    )
    style = " ".join(_STYLES[kind][0] for kind in kinds)
    return (
        f'<g class="{" ".join(["marking", *kinds])}">{hint}<rect {frame} fill="white"/>'
        f'<g fill="none" stroke="{_INK}"><rect {frame} {style}/></g>{words}</g>'
    )


def _edge_svg(route: Array, backwards: bool, head: Box) -> str:
    """The line, and an arrowhead where it meets the frame of the marking that it leads to."""
    route = route[::-1] if backwards else route
    points = np.linspace(route[:-1], route[1:], 50, endpoint=False, axis=1).reshape(-1, 2)
    outside = (np.abs(points - route[-1]) > (head.width / 2, head.height / 2)).any(axis=1)
    last = len(points) - 1 - int(np.argmax(outside[::-1]))
    (x, y), (dx, dy) = points[last], points[last] - points[max(last - 1, 0)]
    line = " ".join(f"{x:.1f},{y:.1f}" for x, y in route)
    return (
        f'<polyline points="{line}" fill="none" stroke="#999"/><path d="M0 0L-9 -3.6V3.6Z" fill="{_INK}" '
        f'transform="translate({x:.1f} {y:.1f}) rotate({np.degrees(np.arctan2(dy, dx)):.0f})"/>'
    )
