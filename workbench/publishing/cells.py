"""A notebook's cells and outputs as HTML that needs nothing from outside."""

import base64
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from nbconvert.filters import strip_ansi
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from ..display.widgets import PLOTLY_CONFIG, PLOTLY_MIME, download_link, stand_in
from .figure_data import figure_table

_WIDGET_MIME = "application/vnd.jupyter.widget-view+json"
_WARNING = re.compile(r"^.+?:\d+: (?:Workbench)?(\w*Warning: .*)(?:\n  .*)?", re.MULTILINE)
"""Python's wording of a warning, whose file and line mean nothing to a reader."""


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return _mathml(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        return _mathml(
            body if name.startswith("equation") else rf"\begin{{{name}}}{body}\end{{{name}}}", "block"
        )


def _mathml(latex: str, display: str) -> str:
    try:
        return convert(latex, display=display)
    except Exception:  # latex2mathml's errors share no base class
        return f"<code>{escape(latex)}</code>"


class CellWriter:
    """Writes one notebook's cells, and gathers the figures that the page's script will draw."""

    def __init__(self, path: Path) -> None:
        self.figures: list[dict[str, Any]] = []
        self._path = path

    def markdown(self, source: str, attachments: dict[str, Any] | None = None) -> str:
        renderer = _Renderer(
            escape=False,
            embed_images=True,
            exclude_anchor_links=True,
            path=str(self._path.parent),
            attachments=attachments,
        )
        return MarkdownWithMath(renderer).render(source)

    def cell(self, cell: NotebookNode) -> str:
        if cell.cell_type == "markdown":
            return self.markdown(cell.source, cell.get("attachments"))
        if cell.cell_type != "code" or not cell.source.strip():
            return ""
        code = highlight(cell.source, PythonLexer(), HtmlFormatter())
        outputs = "".join(self._outputs(cell.outputs))
        return f'<details class="code"><summary>Code</summary>{code}</details>{outputs}'

    def _outputs(self, outputs: list[NotebookNode]) -> Iterator[str]:
        pending = list(outputs)
        while pending:
            output = pending.pop(0)
            if output.output_type == "error":
                yield _preformatted("\n".join(output.traceback), "failure")
            elif output.output_type == "stream":
                text = output.text
                while pending and pending[0].get("name") == output.name:
                    text += pending.pop(0).text
                yield _preformatted(_WARNING.sub(r"\1", text), output.name)
            elif PLOTLY_MIME in output.data:
                following = pending[0].get("data", {}).get("text/html", "") if pending else ""
                caption = (
                    pending.pop(0).data["text/html"] if following.startswith('<p class="caption') else ""
                )
                yield self._figure(output.data[PLOTLY_MIME], caption)
            else:
                yield f'<div class="output">{self._data(output.data)}</div>'

    def _figure(self, figure: dict[str, Any], caption: str) -> str:
        self.figures.append({**figure, "config": PLOTLY_CONFIG})
        link = download_link(figure_table(figure), f"{self._path.stem}-figure-{len(self.figures)}.csv")
        height = float(figure.get("layout", {}).get("height", 420))
        chart = f'<div class="scrolls"><div class="chart" style="height:{height:g}px"></div></div>'
        return f"<figure>{chart}<figcaption>{link}{caption}</figcaption></figure>"

    def _data(self, data: dict[str, Any]) -> str:
        if _WIDGET_MIME in data:
            return str(stand_in("a widget").data)
        if "text/html" in data:
            return data["text/html"]
        for kind in ("image/svg+xml", "image/png", "image/jpeg", "image/gif"):
            if kind in data:
                content = base64.b64encode(data[kind].encode()).decode() if "svg" in kind else data[kind]
                return f'<img alt="" src="data:{kind};base64,{escape(content)}">'
        for kind in ("text/markdown", "text/latex"):
            if kind in data:
                return self.markdown(data[kind])
        return _preformatted(data.get("text/plain", ""), "stdout")


def _preformatted(text: str, kind: str) -> str:
    # A progress bar redraws its line; only what it left there matters.
    shown = re.sub(r"[^\n]*\r(?!\n)", "", strip_ansi(text)).strip("\n")
    return f'<pre class="{kind}">{escape(shown)}</pre>' if shown.strip() else ""
