"""Nets whose answers are known from theory or from the literature."""

import math

import numpy as np
from scipy import stats

import workbench as wb
from workbench.studies.rare_events import tandem_queue


def queue(arrival=0.5, service=None, capacity=None, full=None):
    net = wb.Net("queue")
    net.place("Q")
    room = {"Q": capacity} if capacity else None
    net.transition("arrive", wb.Exponential(rate=arrival), outputs="Q", inhibitors=room)
    net.transition("serve", service or wb.Exponential(rate=1), inputs="Q")
    net.measure("length", "#Q")
    net.measure("full", f"#Q >= {full or capacity or 1}")
    return net


def mm1_full(load, capacity):
    return load**capacity * (1 - load) / (1 - load ** (capacity + 1))


def md1_tail(load, least):
    """P(at least so many in an M/D/1 system), by level crossing in the chain embedded at departures."""
    more_than = stats.poisson(load).sf(np.arange(least + 200))
    shares = [1 - load]
    for count in range(1, least + 150):
        upward = shares[0] * more_than[count - 1] + sum(
            shares[i] * more_than[count - i] for i in range(1, count)
        )
        shares.append(upward * math.exp(load))
    return sum(shares[least:])


def components(lives, repairs, down=None):
    """Independent repairable components; `outage` holds while `down` of them, or all, are down."""
    net = wb.Net("components")
    for index, (life, repair) in enumerate(zip(lives, repairs, strict=True)):
        net.place(f"Up{index}", 1)
        net.place(f"Down{index}")
        net.transition(f"fail{index}", life, inputs=f"Up{index}", outputs=f"Down{index}")
        net.transition(f"mend{index}", repair, inputs=f"Down{index}", outputs=f"Up{index}")
    places = [f"#Down{index}" for index in range(len(lives))]
    net.measure("outage", f"{' + '.join(places)} >= {down}" if down else " and ".join(places))
    return net


def unavailability(life, repair):
    return repair.expectation() / (life.expectation() + repair.expectation())


def tandem(capacity, **rates):
    return tandem_queue(c=capacity, **rates)


TANDEM = {
    8: (6.22701e-5, 5.60236e-6),
    10: (7.25114e-6, 3.14728e-7),
    14: (9.73490e-8, 1.13893e-9),
    21: (4.94089e-11, 7.67092e-14),
}
"""By capacity: the long-run chance that q2 is full, and the chance that it fills before it empties."""


def erlang_tandem():
    """Three queues with two-phase services; the long-run value of `long` is 4.2860017e-6."""
    net = wb.Net("three queues")
    for name in ("q1", "q2", "q3"):
        net.place(name)
    net.transition("arrive", wb.Exponential(rate=1), outputs="q1", inhibitors={"q1": 12})
    net.transition("s1", wb.Erlang(phases=2, mean=2 / 3), inputs="q1", outputs={"q2": "#q2 < 12"})
    net.transition("s2", wb.Erlang(phases=2, mean=2 / 4), inputs="q2", outputs={"q3": "#q3 < 12"})
    net.transition("s3", wb.Erlang(phases=2, mean=2 / 6), inputs="q3")
    net.measure("long", "#q3 >= 7")
    return net
