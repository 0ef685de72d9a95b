"""Independent oracles: every hidden history of a short record, weighed with scipy's densities."""

import itertools
import math

import numpy as np
from scipy import stats

import workbench as wb


def in_scipy(delay):
    p = delay.parameters
    return {
        wb.Weibull: lambda: stats.weibull_min(p["shape"], scale=p["scale"]),
        wb.Exponential: lambda: stats.expon(scale=p.get("mean") or 1 / p["rate"]),
        wb.Gamma: lambda: stats.gamma(p["shape"], scale=p["scale"]),
        wb.LogNormal: lambda: stats.lognorm(p["sigma"], scale=math.exp(p["mu"])),
        wb.Uniform: lambda: stats.uniform(p["low"], p["high"] - p["low"]),
    }[type(delay)]()


def line_histories(line, log, until):
    """The density of each assignment of machines to rows. It follows the whole line, not one station."""
    order = [(station, name) for station, machines in line.stations.items() for name in machines]
    laws = [[in_scipy(getattr(line.stations[s][m], part)) for part in ("life", "repair")] for s, m in order]
    rows, found = list(log.itertuples()), {}

    def running(down):
        return [down[m] or not (line.stops_upstream and any(down[m + 1 :])) for m in range(len(order))]

    def follow(history, now, down, ages, density):
        time = rows[len(history)].time if len(history) < len(rows) else until
        runs = running(down)
        ages = [age + (time - now) * run for age, run in zip(ages, runs, strict=True)]
        if len(history) == len(rows):
            found[history] = density * math.prod(laws[m][down[m]].sf(ages[m]) for m in range(len(order)))
            return
        row = rows[len(history)]
        label = getattr(row, "machine", None)
        for m, (station, name) in enumerate(order):
            fits = station == row.station and down[m] == (row.event == "repair") and runs[m]
            if fits and (not isinstance(label, str) or label == name):
                factor = laws[m][down[m]].pdf(ages[m])
                changed = [*down[:m], 1 - down[m], *down[m + 1 :]]
                follow((*history, name), time, changed, [*ages[:m], 0, *ages[m + 1 :]], density * factor)

    follow((), 0.0, [0] * len(order), [0.0] * len(order), 1.0)
    return found


def net_histories(net, trace, until):
    """The density of each sequence of transitions, for nets of plain arcs without immediates."""
    laws = {name: in_scipy(each.delay) for name, each in net.transitions.items()}
    found = {}

    def enabled(each, marking):
        return all(marking[place] >= count for place, count in each.inputs.items()) and all(
            marking[place] < count for place, count in each.inhibitors.items()
        )

    options = [
        [t for t, each in net.transitions.items() if symbol in each.emits] for symbol in trace["symbol"]
    ]
    for history in itertools.product(*options):
        marking = {name: place.tokens for name, place in net.places.items()}
        ages, density, dropped = dict.fromkeys(laws, 0.0), 1.0, []
        waits = np.diff([0, *trace["time"], until])
        for wait, name, symbol in zip(waits, [*history, None], [*trace["symbol"], None], strict=True):
            for other, each in net.transitions.items():
                if enabled(each, marking):
                    ages[other] += wait
                elif each.memory == "enable":
                    dropped.append((other, ages[other]))
                    ages[other] = 0.0
            if name is None:
                survived = [(other, age) for other, age in [*dropped, *ages.items()] if age]
                found[history] = density * math.prod(laws[other].sf(age) for other, age in survived)
                break
            fired = net.transitions[name]
            if not enabled(fired, marking):
                break
            density *= laws[name].pdf(ages[name]) * fired.emits[symbol]
            ages[name] = 0.0
            for place in marking:
                marking[place] += fired.outputs.get(place, 0) - fired.inputs.get(place, 0)
    return found


def assert_decodes_like(model, record, until, column, histories):
    total = sum(histories.values())
    assert math.isclose(model.score(record, until), math.log(total), abs_tol=1e-9)
    posterior, path = (model.decode(record, until, method=method) for method in ("posterior", "path"))
    assert tuple(path[column]) == max(histories, key=histories.get)
    for row in range(len(record)):
        shares = {}
        for history, density in histories.items():
            shares[history[row]] = shares.get(history[row], 0) + density / total
        assert posterior[column].iloc[row] == max(shares, key=shares.get)
        assert math.isclose(posterior["probability"].iloc[row], max(shares.values()), abs_tol=1e-9)
        assert math.isclose(path["probability"].iloc[row], shares[path[column].iloc[row]], abs_tol=1e-9)
