"""Report: what was fitted to a log, and its tables as they are shown."""

import math
from dataclasses import dataclass, field

import pandas as pd

from ...files.logs.reader import Log
from ...hidden.line import Line
from .delays import Delay


@dataclass
class Report:
    log: Log
    confidence: float
    until: float
    since: float = 0.0
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Columns name, parameter, value, low, high; NaN for what could not be fitted."""
    ranking: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Columns name, stops, downtime, share, availability."""
    delays: list[Delay] = field(default_factory=list)
    """Those whose durations the log shows, most downtime first."""
    line: Line | None = None
    """The fitted line, if a line file was given."""
    assumptions: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)

    @property
    def unit(self) -> str:
        return self.log.unit or "the log's time unit"

    @property
    def summary(self) -> str:
        stations, stops = self.log.events["station"].nunique(), self.ranking["stops"].sum()
        joined = f" ({stops:,} stops, as some overlap)" if stops != self.log.failures else ""
        start = "" if self.log.origin is None else f", from {self.log.origin:%Y-%m-%d %H:%M}"
        return (
            f"{self.log.failures:,} failures{joined} of {stations:,} station{'s' * (stations > 1)} in "
            f"{_short(self.until - self.since)} {self.log.unit or 'time units'}{start}."
        )

    @property
    def notes(self) -> dict[str, list[str]]:
        return {"read": self.log.remarks, "assumed": self.assumptions, "found": self.findings}

    @property
    def checks(self) -> pd.DataFrame:
        rows = [
            (d.name, d.part, d.sample.complete, int(d.sample.censored.sum()), d.p_value, d.verdict)
            for d in self.delays
        ]
        return pd.DataFrame(rows, columns=["name", "delay", "complete", "censored", "p_value", "verdict"])

    @property
    def overview(self) -> pd.DataFrame:
        """The table and the checks together, with a row for each delay, as text."""
        rows: dict[tuple[str, str], dict[str, str]] = {}
        for name, parameter, value, low, high in self.table.itertuples(index=False):
            part, _, key = parameter.partition(".")
            shown = "" if math.isnan(value) else f"{_short(value)} ({_short(low)} to {_short(high)})"
            rows.setdefault((name, part), {"name": name, "delay": part, "n": ""})[key] = shown
        for row in rows.values():
            row["check"] = "machine hidden"
        for delay in self.delays:
            cut = int(delay.sample.censored.sum())
            rows.get((delay.name, delay.part), {}).update(
                n=f"{delay.sample.complete}" + (f" + {cut}" if cut else ""), check=delay.check
            )
        table = pd.DataFrame(rows.values()).fillna("")
        return table[[*table.columns.drop("check"), "check"]]

    def readable_ranking(self, most: int) -> pd.DataFrame:
        shown = self.ranking.head(most)
        return shown.assign(
            downtime=shown["downtime"].map(_short),
            share=shown["share"].map("{:.1%}".format),
            availability=shown["availability"].map("{:.2%}".format),
        ).replace("nan%", "")


def _short(value: float) -> str:
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
