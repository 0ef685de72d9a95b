import pandas as pd
import pytest

import workbench as wb
from workbench._bundled_files import DATA

MACHINE = """
life = { family = "Weibull", scale = 100, shape = 0.7 }
repair = { family = "exponential", mean = 3 }
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "line.toml").write_text(text, encoding=encoding)
        return wb.read_line(tmp_path / "line.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_order_and_delays(read, encoding):
    line = read(f'stops_upstream = false\n[stations.z."Kühler 2"]{MACHINE}[stations.a.b]{MACHINE}', encoding)
    assert [(station, *machines) for station, machines in line.stations.items()] == [
        ("z", "Kühler 2"),
        ("a", "b"),
    ]
    assert line.stations["a"]["b"] == wb.Machine(wb.Weibull(scale=100, shape=0.7), wb.Exponential(mean=3))
    assert not line.stops_upstream


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "format 2"),
        ("format = 1", "stations.oven.belt"),
        (f"[stations.a]{MACHINE}", "station 'a': name its machines"),
        (f"stops_upstream = 'no'\n[stations.a.b]{MACHINE}", "true or false"),
        (f"stop_upstream = true\n[stations.a.b]{MACHINE}", "Did you mean 'stops_upstream'"),
        (f"[stations.a.b]{MACHINE.replace('0.7', '-1')}", "machine 'b', life.*shape"),
        (f"[stations.a.b]{MACHINE.partition('repair')[0]}", "machine 'b', repair: it is missing"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(wb.WorkbenchError, match=message):
        read(text)


def test_the_bundled_log_comes_from_the_bundled_line():
    simulated = wb.read_line(DATA / "bottling_line.toml").simulate(until=180 * 1440, seed=1)
    stored = wb.read_log(DATA / "stops.csv", origin="2025-01-06 06:00")
    pd.testing.assert_frame_equal(stored, simulated, rtol=0, atol=1 / 60)
