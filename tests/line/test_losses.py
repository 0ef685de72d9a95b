import math

import numpy as np
import pytest

import workbench as wb


def machine(life, repair):
    return wb.Machine(wb.Weibull(scale=life, shape=0.7), wb.Gamma(shape=2, scale=repair / 2))


STATIONS = {"mix": {"a": machine(40, 6), "b": machine(90, 3)}, "oven": {"c": machine(60, 9)}}


def indexed(table):
    return table.set_index(["name", "measure"])


def test_independent_machines_have_the_availability_of_renewal_theory():
    table = indexed(wb.Line(STATIONS, stops_upstream=False).losses())["value"]
    own = [
        life / (life + repair)
        for life, repair in zip(math.gamma(1 + 1 / 0.7) * np.array([40, 90, 60]), (6, 3, 9), strict=True)
    ]
    assert [table[name, "availability"] for name in ("mix/a", "mix/b", "oven/c")] == pytest.approx(own)
    assert table["line", "availability"] == pytest.approx(math.prod(own))


@pytest.mark.parametrize("stops_upstream", [True, False])
def test_shares_agree_with_sampling_a_long_log(stops_upstream):
    line, until = wb.Line(STATIONS, stops_upstream), 1e7
    rules = {
        "scrap_after": 5,
        "travel": {"mix/b": 2, "oven": 8},
        "reheat_after": 1,
        "reheating": {"oven/c": 4},
    }
    table, log = line.losses(**rules), line.simulate(until, seed=7)
    moments, down, lost = np.arange(0, until - 1000, 7.3), {}, {}
    for name, travel, reheating in (("mix/a", 0, 0), ("mix/b", 2, 0), ("oven/c", 8, 4)):
        times = log["time"][log["machine"] == name[-1]].to_numpy()
        start, end = times[:-1:2], times[1::2]
        longer = np.sort(end + travel * (end - start > 5) + reheating * (end - start > 1))
        down[name], lost[name] = (
            np.searchsorted(start, moments) > np.searchsorted(e, moments) for e in (end, longer)
        )
    values = indexed(table)["value"]
    for measure, stopped in (("downtime", down), ("lost_production", lost)):
        count = sum(stopped.values())
        assert values["line", measure] == pytest.approx(np.mean(count > 0), rel=0.012)
        for name in stopped:
            assert values[name, measure] == pytest.approx(
                np.mean(stopped[name] / np.maximum(count, 1)), rel=0.02
            )
            assert 1 - values[name, "availability"] == pytest.approx(down[name].mean(), rel=0.02)
    assert list(table["name"].unique()) == ["line", "oven/c", "mix/a", "mix/b"]


def test_intervals_hold_the_exact_availability_of_a_markovian_line():
    rates = {"a": (10, 3), "b": (20, 5)}
    net = wb.Net()
    for name in rates:
        net.place(f"{name}Down")
    for name, (life, repair) in rates.items():
        net.transition(
            f"{name}Fails",
            wb.Exponential(mean=life),
            outputs=f"{name}Down",
            inhibitors={f"{name}Down": 1, "bDown": 1},
        )
        net.transition(f"{name}Mended", wb.Exponential(mean=repair), inputs=f"{name}Down")
    net.measure("up", "#aDown + #bDown == 0")
    exact = wb.markov(net).value("up")
    line = wb.Line(
        {
            name: {"m": wb.Machine(*(wb.Exponential(mean=mean) for mean in means))}
            for name, means in rates.items()
        }
    )
    rows = [line.losses(seed=seed).iloc[0] for seed in range(12)]
    assert sum(row["low"] <= exact <= row["high"] for row in rows) >= 10
    assert all(row["high"] - row["low"] < 0.002 for row in rows)


def test_a_machine_too_rare_to_be_simulated_still_has_its_share():
    row = indexed(wb.Line({"s": {"rare": machine(1e13, 2), "busy": machine(100, 1)}}).losses()).loc[
        "s/rare", "downtime"
    ]
    assert row["value"] == pytest.approx(2 / (1e13 * math.gamma(1 + 1 / 0.7)), rel=0.02, abs=0)
    assert 0 < row["low"] < 0.9 * row["value"]


@pytest.mark.parametrize("rules", [{"travel": {"ovn": 3}}, {"travel": [1, 2]}, {"reheating": {"oven": -1}}])
def test_bad_rules_are_refused(rules):
    with pytest.raises(wb.WorkbenchError):
        wb.Line(STATIONS).losses(**rules)
