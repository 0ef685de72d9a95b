"""`workbench fit`."""

from pathlib import Path
from typing import Any

import click

from ._output import Style, note, output_options, show

_RANKED = 15


def _names(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str]:
    return [name for name in (text or "").split(",") if name.strip()]


@click.command()
@click.argument("log", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--station", metavar="COLUMN", help="The station; '' for a log of one unit.")
@click.option("--machine", metavar="COLUMN", help="The machine within its station; '' to ignore it.")
@click.option("--time", metavar="COLUMN", help="When the event happened.")
@click.option("--event", metavar="COLUMN", help="Whether it is a failure or a repair.")
@click.option("--start", metavar="COLUMN", help="When the stop began.")
@click.option("--end", metavar="COLUMN", help="When the stop ended.")
@click.option("--duration", metavar="COLUMN", help="How long the stop took.")
@click.option(
    "--unit", metavar="UNIT", help="Of the results, from milliseconds to weeks; timestamps give minutes."
)
@click.option("--duration-unit", metavar="UNIT", help="Of the durations, if their header names none.")
@click.option("--failure", multiple=True, metavar="WORD", help="Your word for a failure; may be repeated.")
@click.option("--repair", multiple=True, metavar="WORD", help="Your word for a repair; may be repeated.")
@click.option("--dayfirst/--monthfirst", default=None, help="How to read 01/02/2024.")
@click.option("--timezone", metavar="ZONE", help="Of timestamps without one, such as Europe/Berlin.")
@click.option(
    "--repeated-hour", type=click.Choice(["first", "second"]), help="For the hour when clocks go back."
)
@click.option("--decimal", metavar="MARK", help="The decimal mark, '.' or ','.")
@click.option("--encoding", metavar="NAME", help="The file's code page, such as cp1250.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook, or the list in a JSON object.")
@click.option("--merge-overlaps", is_flag=True, help="Join the overlapping stops of a machine.")
@click.option("--skip-invalid", is_flag=True, help="Leave out rows that cannot be read, and name them.")
@click.option("--origin", metavar="TIME", help="When the observation began.")
@click.option("--until", metavar="TIME", help="When it ended; by default at the last event.")
@click.option("--starts-new", is_flag=True, help="Every machine was new at the origin.")
@click.option("--series", is_flag=True, help="Any stop halts all stations, which then do not age.")
@click.option(
    "--order", metavar="A,B,...", callback=_names, help="Upstream first; a stop halts those before it."
)
@click.option("--line", type=click.Path(dir_okay=False), help="A line file, for machines that the log hides.")
@click.option("--pool/--no-pool", default=None, help="One fit for all; the default for many with few stops.")
@click.option(
    "--group", "groups", multiple=True, metavar="PATTERN", help="Pool names like 'press*'; may be repeated."
)
@click.option("--family", metavar="NAME", help="weibull (the default), exponential, gamma or lognormal.")
@click.option("--confidence", default=0.95, show_default=True, help="Of the intervals.")
@click.option("--draws", default=199, show_default=True, help="For each goodness-of-fit check; 0 skips them.")
@click.option("--seed", default=1, show_default=True, help="Of those draws.")
@output_options
def fit(log: Path, style: Style, **options: Any) -> None:
    """Fit lives and repairs to a failure log, and rank its stations by downtime.

    LOG is CSV, TSV, Excel or JSON, with one row per event or one per stop. Columns are guessed where omitted.
    """
    from ..studies.logs.analysis import analyse

    report = analyse(log, **options)
    for warning in report.log.warnings:
        note(f"Warning: {warning}")
    notes = []
    for title, lines in report.notes.items():
        notes += [f"{title.capitalize()}:", *(f"- {line}" for line in lines)] if lines else []
    if style != "table":
        facts = {"unit": report.log.unit, "confidence": report.confidence, "warnings": report.log.warnings}
        tables = {"checks": report.checks, "ranking": report.ranking}
        show(report.table, style, notes=notes, facts={**facts, **report.notes, **tables})
        return
    click.echo(f"{report.summary}\n")
    click.echo(f"Fits in {report.unit}, with {100 * report.confidence:g}% intervals (n: complete + censored)")
    show(report.overview, style)
    cut = (
        f", the first {_RANKED} of {len(report.ranking)} (--json has all)"
        if len(report.ranking) > _RANKED
        else ""
    )
    click.echo(f"Observed downtime in {report.unit}{cut}")
    show(report.readable_ranking(_RANKED), style, notes=notes)
