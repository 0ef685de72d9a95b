"""Controls that recompute a result. The work runs in a thread, so that the kernel can hear Cancel."""

import json
import os
import threading
import warnings
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import ipywidgets
import plotly.graph_objects as go
from IPython.core.formatters import DisplayFormatter
from IPython.display import HTML

from .._errors import WorkbenchError, WorkbenchWarning
from .._progress import listening

PLOTLY_MIME = "application/vnd.plotly.v1+json"
PLOTLY_CONFIG = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
REPORT_VARIABLE = "WORKBENCH_REPORT"
"""Set in the kernel of a report run, where nobody can move a control."""

_one_at_a_time = threading.Lock()
"""Warnings are caught for the whole process, so two panels must not compute at once."""


def panel(compute: Callable[..., Any], run_button: bool = False, **controls: Any) -> Any:
    """Controls above what `compute(**values)` returns: a figure, Result, DataFrame or text, or a list.

    A control is a widget or an abbreviation as for `ipywidgets.interact`. Each change recomputes; with
    `run_button` only the button does.
    """
    widgets = {name: _control(name, given) for name, given in controls.items()}
    if in_report():
        labels = (getattr(widget, "description", "") for widget in widgets.values())
        return stand_in("controls for " + "; ".join(filter(None, labels)))
    return Panel(compute, widgets, run_button)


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


def problem(error: Exception) -> str:
    text = error if isinstance(error, WorkbenchError) else f"{type(error).__name__}: {error}"
    return message(text, "var(--jp-error-color1, #b3261e)")


def row(children: Iterable[ipywidgets.Widget]) -> ipywidgets.Box:
    return ipywidgets.Box(list(children), layout={"flex_flow": "row wrap", "align_items": "center"})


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
        self._showing = threading.Lock()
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
        values = {name: control.get_interact_value() for name, control in self.controls.items()}
        self._worker = threading.Thread(target=self._work, args=(values, self._cancelled), daemon=True)
        self._worker.start()

    def _work(self, values: dict[str, Any], cancelled: threading.Event) -> None:
        def report(share: float, status: str) -> None:
            with self._showing:
                if cancelled.is_set():
                    raise KeyboardInterrupt
                self.bar.layout.visibility, self.bar.value = "visible", share
                self.status.value = status or "Computing…"

        with _one_at_a_time, warnings.catch_warnings(record=True) as caught, listening(report):
            warnings.simplefilter("always", WorkbenchWarning)
            try:
                report(0, "")
                outputs, notice = _outputs(self._compute(**values)), ""
            except KeyboardInterrupt:
                return
            except Exception as error:
                outputs, notice = [], problem(error)
        for text in dict.fromkeys(str(warning.message) for warning in caught):
            notice += message(f"Warning: {text}", "var(--jp-warn-color0, #9a5b00)")
        with self._showing:
            if not cancelled.is_set():
                self._finish(outputs, notice, "")

    def _finish(self, outputs: list[dict[str, Any]], notice: str, status: str) -> None:
        self.output.outputs, self.notice.value, self.status.value = tuple(outputs), notice, status
        self.cancel.disabled, self.bar.layout.visibility = True, "hidden"


def _control(name: str, given: Any) -> Any:
    control = ipywidgets.interactive.widget_from_abbrev(given)
    if control is None:
        raise WorkbenchError(f"control {name!r}: give a widget, a range (low, high), a list or a value.")
    if isinstance(control, ipywidgets.DOMWidget):
        control.description = control.description or name.replace("_", " ")
        control.style.description_width = "initial"
        control.layout.width = control.layout.width or "390px"
        control.layout.max_width, control.layout.margin = "100%", "2px 16px 2px 0"
    if control.has_trait("continuous_update"):
        control.continuous_update = False
    return control


def _outputs(results: Any) -> list[dict[str, Any]]:
    """Outputs as a notebook stores them: `display` would not reach the panel from a thread."""
    outputs = []
    for result in results if isinstance(results, list | tuple) else [results]:
        if isinstance(result, go.Figure):
            data = {PLOTLY_MIME: json.loads(result.to_json()) | {"config": PLOTLY_CONFIG}}
        elif isinstance(result, str):
            data = {"text/html": message(result)}
        else:
            data, _ = DisplayFormatter().format(result)
        if result is not None:
            outputs.append({"output_type": "display_data", "data": data, "metadata": {}})
    return outputs
