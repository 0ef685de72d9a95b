"""From a log to fitted lives and repairs, their checks and the downtime ranking."""

import dataclasses
import fnmatch
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import WorkbenchError, WorkbenchWarning, confidence_level, unknown, whole
from ..._jit import Array
from ..._progress import progress
from ...files.lines import line_and_unit
from ...files.logs.reader import Log, Source, load_log
from ...files.logs.reading import Options, listed, option
from ...hidden.fit import COLUMNS
from ...hidden.line import Line
from .delays import FAMILIES, LEAST_FITTED, Delay, fitted
from .goodness import DRAWS, LEVEL, p_value
from .report import Report
from .samples import Sample
from .spells import Durations, Spells

_POOLED = "all pooled"
_PARTS = ("life", "repair")
_MANY_UNITS = 10
_FEW_STOPS = 6


def analyse(
    source: Source,
    *,
    line: str | os.PathLike[str] | None = None,
    family: str | None = None,
    pool: bool | None = None,
    groups: Sequence[str] = (),
    series: bool = False,
    order: Sequence[str] = (),
    starts_new: bool = False,
    confidence: float = 0.95,
    draws: int = DRAWS,
    seed: int = 1,
    **reading: Any,
) -> Report:
    """The options are those of `workbench fit`; `reading` goes to the log's reader."""
    confidence_level(confidence)
    draws, random = whole("draws", draws), np.random.default_rng(whole("seed", seed))
    if 0 < draws < 19:
        raise WorkbenchError(f"a check at the 5% level needs at least 19 draws, not {draws}; 0 skips it.")
    if line is not None:
        if family or pool or groups or series or order:
            raise WorkbenchError(
                "a line file settles family, pool, group, series and order; leave those out."
            )
        report = _of_line(source, *line_and_unit(line), confidence, Options(**reading))
    else:
        if series and order:
            raise WorkbenchError(
                "give series (every stop halts all) or order (a stop halts what is upstream), not both."
            )
        if (family := (family or "weibull").lower()) not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        log = load_log(source, Options(**reading, merge_stations=True))
        spells = Spells(log.events, log.until)
        since = 0.0 if starts_new or reading.get("origin") is not None else spells.first
        if starts_new and spells.first == 0:
            raise WorkbenchError(
                f"the first failure is at time 0; say when all was new with {option('origin')}."
            )
        report = Report(log, confidence, log.until, since, ranking=spells.ranking(since))
        lives = _lives(spells, _places(spells, order) if order else None, series, starts_new, report)
        _fit_groups(report, spells, lives, _groups(spells, pool, groups, report), family)
    with progress("checking the fits") as advance:
        for index, delay in enumerate(report.delays):
            advance(index / len(report.delays), "")
            if delay.model is not None:
                delay.p_value = p_value(delay.sample, delay.model, draws, random)
    report.ranking = report.ranking.reset_index(drop=True)
    ending = (
        f"the last event, unless you give {option('until')}"
        if reading.get("until") is None
        else reading["until"]
    )
    report.assumptions += [
        f"The observation ends at {ending}; what is then running or down is censored.",
        *["A unit that never failed is not in the log, and is not counted."] * (line is None),
    ]
    report.findings += _findings(report)
    return report


def _places(spells: Spells, order: Sequence[str]) -> Array:
    """Each unit's place in the line, from names of stations or of station/machine."""
    place = {name.strip().casefold(): index for index, name in enumerate(order)}
    known = [*dict.fromkeys([station for station, _ in spells.units] + spells.names)]
    for name in order:
        if name.strip().casefold() not in map(str.casefold, known):
            raise unknown("station in the order:", name, known)
    places = [
        place.get(name.casefold(), place.get(station.casefold(), -1))
        for name, (station, _) in zip(spells.names, spells.units, strict=True)
    ]
    if missing := [name for name, at in zip(spells.names, places, strict=True) if at < 0]:
        raise WorkbenchError(f"the order lacks {listed(missing)}; list every station, upstream first.")
    return np.array(places)


def _lives(
    spells: Spells, places: Array | None, series: bool, starts_new: bool, report: Report
) -> list[Durations]:
    count = len(spells.units)
    everyone = np.ones(count, bool)
    if places is None:
        classes = [(everyone, everyone & series)]
    else:
        classes = [(places == place, places > place) for place in np.unique(places)]
    lives: dict[int, Durations] = {}
    contradictions = 0
    for units, halting in classes:
        clock = spells.clock(halting)
        contradictions += spells.failures_while_halted(units, halting)
        lives |= {unit: spells.lives(unit, clock, starts_new) for unit in np.flatnonzero(units).tolist()}
    if contradictions:
        report.findings.append(
            f"{contradictions:,} failure(s) happened while another stop should have halted that unit. "
            "Check whether the stations stop one another in the way that was assumed."
        )
    if series or places is not None:
        halted = "all the others" if series else "what is upstream of it"
        report.assumptions.append(f"A stop halts {halted}: lives are in operating time.")
    elif count > 1:
        report.assumptions.append(
            "Stations do not stop one another: lives are in calendar time. If they do, give "
            f"{option('series', True)}, or their {option('order')}, upstream first."
        )
        seen, expected, chance = spells.overlaps()
        if chance < 0.001:
            report.findings.append(
                f"Only {seen:,} failures fell within another unit's stop, where independent units "
                f"would give about {expected:,.0f}. They seem to stop one another; see "
                f"{option('series', True)} and {option('order')}."
            )
    report.assumptions.append(
        "Every machine was new at time 0."
        if starts_new
        else "The time before a unit's first failure is not used, since its age then is unknown; "
        f"if all were new at time 0, give {option('starts_new', True)}."
    )
    return [lives[unit] for unit in range(count)]


def _groups(
    spells: Spells, pool: bool | None, patterns: Sequence[str], report: Report
) -> list[tuple[str, list[int]]]:
    """The units that share each fit, most downtime first."""
    units = report.ranking.index.tolist()
    sparse = int((report.ranking["stops"] < _FEW_STOPS).sum())
    if pool is None and not patterns and len(units) >= _MANY_UNITS and 2 * sparse > len(units):
        pool = True
        report.assumptions.append(
            f"{sparse} of the {len(units)} units have fewer than {_FEW_STOPS} stops, too few for a good fit "
            "alone, so all were pooled. pool=False (--no-pool) fits each alone."
        )
    rest = "the rest pooled" if patterns else _POOLED
    members: dict[str | int, list[int]] = {}
    for unit in units:
        texts = [text.casefold() for text in (spells.names[unit], spells.units[unit][0])]
        matching = (pattern for pattern in patterns if fnmatch.filter(texts, pattern.casefold()))
        members.setdefault(next(matching, rest if pool else unit), []).append(unit)
    for pattern in patterns:
        if pattern not in members:
            raise WorkbenchError(
                f"the group {pattern!r} matches none of {listed(spells.names)} that is still free."
            )
    if any(len(group) > 1 for group in members.values()):
        report.assumptions.append(
            "Pooled units are alike. If some fail far more often than others, a Weibull shape comes "
            "out too low."
        )
    return [(key if isinstance(key, str) else spells.names[key], group) for key, group in members.items()]


def _fit_groups(
    report: Report, spells: Spells, lives: list[Durations], groups: list[tuple[str, list[int]]], family: str
) -> None:
    rows = []
    keys = [field.name for field in dataclasses.fields(FAMILIES[family]) if field.name != "rate"]
    with progress("fitting") as advance:
        for index, (name, units) in enumerate(groups):
            advance(index / len(groups), "")
            for part in _PARTS:
                pieces = [lives[unit] if part == "life" else spells.repairs(unit) for unit in units]
                durations, censored = map(np.concatenate, zip(*pieces, strict=True))
                delay = _delay(name, part, durations, censored, report.log)
                report.delays.append(delay)
                if fit := fitted(delay.sample, FAMILIES[family], report.confidence):
                    delay.model = fit.model
                    rows += [
                        (name, f"{part}.{key}", *rest) for _, key, *rest in fit.table.itertuples(index=False)
                    ]
                else:
                    rows += [(name, f"{part}.{key}", math.nan, math.nan, math.nan) for key in keys]
    report.table = pd.DataFrame(rows, columns=COLUMNS)
    report.assumptions.insert(
        0, f"Lives and repairs are {FAMILIES[family].__name__}, and a repair makes a unit as good as new."
    )


def _delay(name: str, part: str, durations: Array, censored: Array, log: Log) -> Delay:
    return Delay(name, part, Sample(durations, censored, part == "life" or not log.has_durations))


def _of_line(source: Source, line: Line, unit: str | None, confidence: float, options: Options) -> Report:
    log = load_log(source, dataclasses.replace(options, unit=options.unit or unit))
    if unit and log.unit != unit:
        raise WorkbenchError(f"the log is in {log.unit} but the line file in {unit}; give both in one unit.")
    events = _in_names_of(line, log.events)
    report = Report(log, confidence, log.until)
    report.assumptions.append(f"Every machine was new at time 0, which {option('origin')} sets.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # they are among its notes
        fit = line.fit(events, log.until, confidence=confidence)
    report.table, report.line = fit.table, fit.model
    report.findings += fit.notes
    spells = Spells(events, log.until)
    report.ranking = spells.ranking(0)
    pairs = [(station, machine) for station, machines in line.stations.items() for machine in machines]
    places = np.array([pairs.index((s, m or next(iter(line.stations[s])))) for s, m in spells.units])
    for unit_index in report.ranking.index:
        station, machine = spells.units[unit_index]
        if machine:
            clock = spells.clock((places > places[unit_index]) & line.stops_upstream)
            for part, sample in zip(
                _PARTS, (spells.lives(unit_index, clock, True), spells.repairs(unit_index)), strict=True
            ):
                delay = _delay(spells.names[unit_index], part, *sample, report.log)
                if delay.sample.complete >= LEAST_FITTED:
                    delay.model = getattr(fit.model.stations[station][machine], part)
                report.delays.append(delay)
    coupling = (
        "A stop halts what is upstream of it" if line.stops_upstream else "Machines do not stop one another"
    )
    report.assumptions.insert(0, f"{coupling}. The line file gives the families and the starting values.")
    if not all(machine for _, machine in spells.units):
        report.assumptions.append(
            "Where the machine is hidden, only the starting values tell a station's machines apart, "
            "and there are no durations to plot or check."
        )
    return report


def _in_names_of(line: Line, events: pd.DataFrame) -> pd.DataFrame:
    """The log with the line's spelling. WS5 and M2 count through the line, unless it has those names."""

    def spelled(name: str, known: list[str], symbol: str, kind: str) -> str:
        number = re.fullmatch(symbol + r"0*([1-9]\d{0,5})", name)
        matches = [other for other in known if other == name] or [
            o for o in known if o.casefold() == name.casefold()
        ]
        if not matches and not (number and int(number[1]) <= len(known)):
            raise WorkbenchError(f"the line file does not fit the log: {unknown(kind, name, known)}")
        return matches[0] if matches or not number else known[int(number[1]) - 1]

    machines = events["machine"].fillna("") if "machine" in events else np.full(len(events), "")
    codes, pairs = pd.MultiIndex.from_arrays([events["station"], machines]).factorize()
    names = []
    for station, machine in pairs:
        station = spelled(station, list(line.stations), "WS", "station")
        known = list(line.stations[station])
        only = known[0] if len(known) == 1 else None
        names.append((station, spelled(machine, known, "M", f"machine of {station!r}:") if machine else only))
    station_names, machine_names = np.array(names, object)[codes].T
    return events.assign(station=station_names, machine=machine_names)


def _findings(report: Report) -> Iterator[str]:
    if few := [delay.title for delay in report.delays if delay.sample.complete < LEAST_FITTED]:
        remedy = (
            ""
            if report.line or len(report.delays) == 2
            else f" Fit alike units together with {option('pool', True)} or --group."
        )
        yield f"Fewer than {LEAST_FITTED} complete durations: {listed(few, most=4)}.{remedy}"
    modelled = [delay for delay in report.delays if delay.model is not None]
    if coarse := [delay.title for delay in modelled if delay.sample.is_coarse]:
        effect = "which a line's fit does not allow for" if report.line else "and the fit allows for that"
        yield f"The times are visibly rounded for {listed(coarse, most=4)}, {effect}."
    exact = [delay.sample for delay in modelled if not delay.sample.is_coarse]
    if zeros := sum(int(np.sum(sample.durations == 0)) for sample in exact):
        yield f"{zeros:,} duration(s) of 0 count as half the step to which the times are rounded."
    rejected = [delay for delay in modelled if delay.p_value <= LEVEL]
    if rejected:
        checked = sum(not math.isnan(delay.p_value) for delay in modelled)
        yield (
            f"{len(rejected)} of {checked} checks reject the family; chance alone would reject "
            f"{LEVEL * checked:.1f}. The parameters of a rejected fit are a rough summary, and their "
            "intervals are too narrow."
        )
    for delay in rejected[:6]:
        if better := delay.better_family():
            family, gain = better
            yield f"For {delay.title}, {option('family', family)} does better (AIC lower by {gain:.0f})."
