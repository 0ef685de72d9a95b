"""A report's notes, tables and claims for a notebook. Names from the log stay text."""

import html
import math
from collections.abc import Iterable

import pandas as pd
from IPython.display import HTML
from scipy.special import bdtrc, chdtrc

from ...net.distributions import Exponential, Weibull
from ..claims import Claims
from .delays import Delay, fitted
from .goodness import LEAST_CHECKED, LEVEL
from .report import Report

_NO_FORMULAS = 'class="tex2jax_ignore mathjax_ignore"'


def notes(lines: Iterable[str]) -> HTML:
    return HTML(f"<ul {_NO_FORMULAS}>{''.join(f'<li>{html.escape(line)}</li>' for line in lines)}</ul>")


def table(rows: pd.DataFrame, heading: str = "") -> HTML:
    with pd.option_context("display.max_colwidth", None):
        return HTML(
            f"<div {_NO_FORMULAS}><p>{html.escape(heading)}</p>{rows.to_html(index=False, border=0)}</div>"
        )


def claims(report: Report) -> Claims:
    found = Claims()
    for part, plural in (("life", "Lives"), ("repair", "Repairs")):
        delays = [
            d
            for d in report.delays
            if d.part == part and d.model is not None and d.sample.complete >= LEAST_CHECKED
        ]
        for claim, source, test, p_values in (
            (
                "are exponential",
                "Markov models",
                "likelihood ratio against a Weibull",
                map(_against_weibull, delays),
            ),
            (
                "follow the fitted family",
                "this report",
                "the checks above",
                (delay.p_value for delay in delays),
            ),
        ):
            known = [p for p in p_values if not math.isnan(p)]
            rejected = sum(p <= LEVEL for p in known)
            # One rejection of one is just significant; the margin absorbs rounding.
            chance = bdtrc(rejected - 1, len(known), LEVEL) - 1e-12 if rejected else 1
            found.add(
                f"{plural} {claim}",
                source=source,
                measured=f"{rejected} of {len(known)} rejected"
                + (f", least p = {min(known):.2g}" if known else ""),
                holds=bool(min(chance, len(known) * min(known)) > LEVEL) if known else None,
                reason=f"{test}; chance would reject {LEVEL * len(known):.2g}"
                if known
                else "too few durations",
            )
    return found


def _against_weibull(delay: Delay) -> float:
    narrow, wide = (fitted(delay.sample, family, 0.95) for family in (Exponential, Weibull))
    if not narrow or not wide:
        return math.nan
    return float(chdtrc(1, max(2 * (wide.log_likelihoods[-1] - narrow.log_likelihoods[-1]), 0)))
