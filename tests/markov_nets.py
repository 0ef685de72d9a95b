"""Exponential nets with known answers, of any size."""

import numpy as np

import workbench as wb
from workbench._bundled_files import DATA


def move(net, name, rate, inputs=None, outputs=None, **options):
    net.transition(name, wb.Exponential(rate=rate), inputs=inputs, outputs=outputs, **options)


def kanban(cards):
    return wb.read_net(DATA / "kanban.toml", N=cards)


def components(failures, repairs):
    """Independent components, with the measures "first" and "all" for being down."""
    net = wb.Net("components")
    for index, (failure, repair) in enumerate(zip(failures, repairs, strict=True)):
        net.place(f"Up{index}", 1)
        net.place(f"Down{index}")
        move(net, f"fail{index}", failure, f"Up{index}", f"Down{index}")
        if repair:
            move(net, f"repair{index}", repair, f"Down{index}", f"Up{index}")
    net.measure("first", "#Down0")
    net.measure("all", " and ".join(f"#Down{index}" for index in range(len(failures))))
    return net


def down(failures, repairs, time=np.inf):
    """The probability of each of those components being down."""
    total = np.add(failures, repairs)
    return failures / total * -np.expm1(-total * time)


def queues(capacity, *rates):
    """Independent queues Q0, Q1, ..., one for each pair of arrival and service rates."""
    net = wb.Net("queues")
    for index, (arrival, service) in enumerate(rates):
        net.place(f"Q{index}")
        move(net, f"arrive{index}", arrival, None, f"Q{index}", inhibitors={f"Q{index}": capacity})
        move(net, f"serve{index}", service, f"Q{index}")
    net.measure("empty", "#Q0 == 0")
    net.measure("full", f"#Q0 == {capacity}")
    return net


def tandem(capacity):
    net = wb.Net("tandem", {"c": capacity})
    net.place("Q1")
    net.place("Q2", 1)
    move(net, "arrive", 3, None, "Q1", inhibitors={"Q1": "c"})
    move(net, "first", 2, "Q1", {"Q2": "#Q2 < c"})
    move(net, "second", 6, "Q2")
    net.measure("full", "#Q2 == c")
    return net


def assert_holds(result, measure, truth, time=None, rel=1e-8):
    """The value is accurate, and its interval holds the truth, give or take the truth's own rounding."""
    low, high = result.interval(measure, time)
    slack = 1e-14 * abs(truth)
    assert result.converged
    assert abs(result.value(measure, time) - truth) <= rel * abs(truth)
    assert low - slack <= truth <= high + slack
