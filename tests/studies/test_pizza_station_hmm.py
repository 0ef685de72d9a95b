import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.studies.pizza import station_hmm
from workbench.studies.pizza.line import MINUTES, pizza_line


def machine(life, repair):
    return wb.Machine(life=wb.Exponential(mean=life), repair=wb.Exponential(mean=repair))


PAIR = wb.Line({"s": {"slow": machine(3000, 80), "quick": machine(1000, 20)}})


@pytest.mark.parametrize("length", [5, 40, 200])
def test_one_stop_is_blamed_by_bayes_rule(length):
    seen = pd.DataFrame({"time": [100, 100 + length], "station": "s", "event": ["failure", "repair"]})
    slow = np.exp(-length / 80 - length / 1000) / (3000 * 80)
    quick = np.exp(-length / 20) / (1000 * 20)
    named = station_hmm.decode(PAIR, seen, 1000).iloc[0]
    assert named["machine"] == ("slow" if slow > quick else "quick")
    assert named["probability"] == pytest.approx(max(slow, quick) / (slow + quick), abs=0.01)


def test_stated_probabilities_come_true_when_delays_are_exponential():
    line = wb.Line({**PAIR.stations, "t": {"a": machine(2000, 30), "b": machine(900, 60)}})
    log = line.simulate(until=2e6, seed=1)
    named = station_hmm.decode(line, log.drop(columns="machine"), 2e6)[log["event"] == "failure"]
    right = named["machine"] == log["machine"][named.index]
    assert right.mean() == pytest.approx(named["probability"].mean(), abs=0.02)


def test_every_event_has_a_minute_of_its_own():
    seen = pd.DataFrame({"time": [0.2, 0.4, 7.5, 7.5, 20.0]})
    assert list(station_hmm.spell_minutes(seen, 30)) == [1, 1, 5, 1, 12, 10]


def test_the_fast_path_gives_the_score_of_every_minute():
    line = pizza_line()
    prepared = station_hmm.minutes(line, line.simulate(until=MINUTES, seed=1), MINUTES)
    assert len(prepared[-1][1]) == MINUTES > len(prepared[0][1])
    assert station_hmm.score(prepared) == pytest.approx(station_hmm.score(prepared, run_lengths=False))
