"""Controls that recompute a result. The work runs in a thread, so that the kernel can hear Cancel."""

import base64
import functools
import json
import os
import threading
import time
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import ipywidgets
import pandas as pd
import plotly.graph_objects as go
from IPython.core.formatters import DisplayFormatter
from IPython.display import HTML, display

from .._errors import WorkbenchError, collecting_warnings
from .._progress import listening
from ..files.safe import csv_text
from .figures import caption_of

PLOTLY_MIME = "application/vnd.plotly.v1+json"
PLOTLY_CONFIG = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
REPORT_VARIABLE = "WORKBENCH_REPORT"
"""Set in the kernel of a report run, where nobody can move a control."""

_PROGRESS_SECONDS = 0.1
"""Each update is a message to the browser, and Jupyter drops output that comes too fast."""


def panel(compute: Callable[..., Any], /, run_button: bool = False, **controls: Any) -> Any:
    """Controls above what `compute(**values)` returns: a figure, Result, DataFrame or text, or a list.

    A control is a widget or an abbreviation as for `ipywidgets.interact`. Each change recomputes; with
    `run_button` only the button does. A report shows the result for the first values, unless it needs
    the button.
    """
    widgets = {name: _control(name, given) for name, given in controls.items()}
    return _Still(compute, widgets, run_button) if in_report() else Panel(compute, widgets, run_button)


def in_report() -> bool:
    return bool(os.environ.get(REPORT_VARIABLE))


def stand_in(what: str) -> HTML:
    """What a report shows in place of a widget."""
    return HTML(
        f'<p class="live">In JupyterLab (<code>workbench lab</code>) this is live: {escape(what)}.</p>'
    )


def message(text: object, color: str = "inherit") -> str:
    """HTML that shows the text as it is."""
    style = f"color:{color};white-space:pre-wrap;line-height:1.4;margin:4px 0"
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{escape(str(text))}</div>'


def download_link(table: pd.DataFrame, file_name: str) -> str:
    """HTML of a link that holds the table as CSV."""
    # The byte order mark tells spreadsheets that the file is UTF-8.
    data = base64.b64encode(csv_text(table).encode("utf-8-sig")).decode()
    return f'<a class="data" download="{escape(file_name)}" href="data:text/csv;base64,{data}">Data (CSV)</a>'


def problem(error: Exception) -> str:
    text = error if isinstance(error, WorkbenchError) else f"{type(error).__name__}: {error}"
    return message(text, "var(--jp-error-color1, #b3261e)")


def row(children: Iterable[ipywidgets.Widget]) -> ipywidgets.Box:
    return ipywidgets.Box(list(children), layout={"flex_flow": "row wrap", "align_items": "center"})


class _Still:
    """A panel in a report. It computes when it is made, so that a fault in `compute` fails the cell."""

    def __init__(self, compute: Callable[..., Any], controls: dict[str, Any], run_button: bool) -> None:
        shown = [control for control in controls.values() if isinstance(control, ipywidgets.DOMWidget)]
        settings = ", ".join(f"{control.description} ({_setting(control)})" for control in shown)
        self._note = stand_in(f"controls for {settings}")
        try:
            self._bundles = [] if run_button else _bundles(compute(**_values(controls)))
        except WorkbenchError as error:
            self._bundles = [{"text/html": problem(error)}]

    def _ipython_display_(self) -> None:
        display(self._note)
        for bundle in self._bundles:
            display(bundle, raw=True)
            if PLOTLY_MIME in bundle:
                display(caption_of("What the controls show at the values named above."))


class Panel(ipywidgets.VBox):
    def __init__(self, compute: Callable[..., Any], controls: dict[str, Any], run_button: bool) -> None:
        self.controls = controls
        self.run = ipywidgets.Button(description="Run", button_style="primary")
        self.cancel = ipywidgets.Button(description="Cancel", disabled=True)
        self.bar = ipywidgets.FloatProgress(max=1, layout={"visibility": "hidden"})
        self.status = ipywidgets.Label()
        self.notice = ipywidgets.HTML()
        self.output = ipywidgets.Output()
        self._compute = compute
        self._cancelled = threading.Event()
        self._worker: threading.Thread | None = None
        self._showing, self._computing = threading.Lock(), threading.Lock()
        shown = [control for control in controls.values() if isinstance(control, ipywidgets.DOMWidget)]
        actions = [*([self.run] if run_button else []), self.cancel, self.bar, self.status]
        super().__init__([row(shown), row(actions), self.notice, self.output])
        self.add_class("workbench-panel")

        self.run.on_click(self._start)
        self.cancel.on_click(lambda _: self._interrupt("Cancelled."))
        for control in controls.values():
            outdated = lambda _: self._interrupt("Press Run to compute with these values.")  # noqa: E731
            control.observe(outdated if run_button else self._start, "value")
        if not run_button:
            self._start()

    def wait(self) -> None:
        """Return once the latest computation has ended."""
        if self._worker:
            self._worker.join()

    def _interrupt(self, status: str) -> None:
        """Drop the work in hand and the result on show, which no longer belongs to the controls."""
        with self._showing:
            self._cancelled.set()
            self._finish([], "", status)

    def _start(self, _: object = None) -> None:
        with self._showing:
            self._cancelled.set()
            self._cancelled = threading.Event()
            self.cancel.disabled, self.status.value = False, "Computing…"
        work = functools.partial(self._work, _values(self.controls), self._cancelled)
        self._worker = threading.Thread(target=work, daemon=True)
        self._worker.start()

    def _work(self, values: dict[str, Any], cancelled: threading.Event) -> None:
        due = 0.0

        def report(share: float, status: str) -> None:
            nonlocal due
            with self._showing:
                if cancelled.is_set():
                    raise KeyboardInterrupt
                if time.monotonic() >= due:
                    due = time.monotonic() + _PROGRESS_SECONDS
                    self.bar.layout.visibility, self.bar.value = "visible", share
                    self.status.value = status or "Computing…"

        with self._computing, collecting_warnings() as doubts, listening(report):
            try:
                report(0, "")
                bundles, notice = _bundles(self._compute(**values)), ""
            except KeyboardInterrupt:
                return
            except Exception as error:
                bundles, notice = [], problem(error)
        for text in dict.fromkeys(doubts):
            notice += message(f"Warning: {text}", "var(--jp-warn-color0, #9a5b00)")
        with self._showing:
            if not cancelled.is_set():
                self._finish(bundles, notice, "")

    def _finish(self, bundles: list[dict[str, Any]], notice: str, status: str) -> None:
        # Outputs as a notebook stores them: `display` would not reach the panel from a thread.
        outputs = [{"output_type": "display_data", "data": bundle, "metadata": {}} for bundle in bundles]
        self.output.outputs, self.notice.value, self.status.value = tuple(outputs), notice, status
        self.cancel.disabled, self.bar.layout.visibility = True, "hidden"


def _control(name: str, given: Any) -> Any:
    control = ipywidgets.interactive.widget_from_abbrev(given)
    if control is None:
        raise WorkbenchError(f"control {name!r}: give a widget, a range (low, high), a list or a value.")
    if isinstance(control, ipywidgets.DOMWidget):
        control.description = control.description or name.replace("_", " ")
        control.layout.width = control.layout.width or "390px"
        control.layout.max_width, control.layout.margin = "100%", "2px 16px 2px 0"
    if control.has_trait("style"):
        control.style.description_width = "initial"
    if control.has_trait("continuous_update"):
        control.continuous_update = False
    return control


def _values(controls: dict[str, Any]) -> dict[str, Any]:
    return {name: control.get_interact_value() for name, control in controls.items()}


def _setting(control: Any) -> str:
    value = getattr(control, "label", control.value)
    return f"{value:.6g}" if isinstance(value, float) else str(value).strip("()")


def _bundles(results: Any) -> list[dict[str, Any]]:
    """Each result by MIME type."""
    listed = results if isinstance(results, list | tuple) else [results]
    return [_bundle(result) for result in listed if result is not None]


def _bundle(result: Any) -> dict[str, Any]:
    if isinstance(result, go.Figure):
        return {PLOTLY_MIME: json.loads(result.to_json()) | {"config": PLOTLY_CONFIG}}
    if isinstance(result, str):
        return {"text/html": message(result)}
    return DisplayFormatter().format(result)[0]
