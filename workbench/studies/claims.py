"""The table that ends a report: what a source says, what was measured, and the verdict."""

from typing import Any

import pandas as pd

CLAIMS_MIME = "application/vnd.petri-workbench.claims+json"
"""The index of the reports reads each notebook's verdicts from outputs of this type."""


class Claims:
    def __init__(self) -> None:
        self._rows: list[dict[str, str]] = []

    def add(self, claim: str, *, source: str, measured: str, holds: bool | None, reason: str) -> None:
        """`holds` is computed from the run; None means that the two cannot be compared."""
        verdict = "not comparable" if holds is None else "reproduced" if holds else "differs"
        self._rows.append(
            {"claim": claim, "source": source, "measured": measured, "verdict": verdict, "reason": reason}
        )

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=["claim", "source", "measured", "verdict", "reason"])

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, Any]:
        with pd.option_context("display.max_colwidth", None):
            return {
                "text/html": self.table.to_html(index=False, border=0, classes="claims", justify="left"),
                "text/plain": self.table.to_string(index=False),
                CLAIMS_MIME: {"claims": self._rows},
            }
