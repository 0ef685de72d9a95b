"""Values that were published, or computed without this project."""

import pytest

import workbench as wb
from workbench._bundled_files import DATA
from workbench.studies.hybrid import drive


def kanban(cards):
    return wb.read_net(DATA / "kanban.toml", N=cards)


@pytest.mark.parametrize(
    ("cards", "states", "expected"),
    [(1, 160, 0.0925846346333826), (2, 4_600, 0.1738717062), (3, 58_400, 0.2330711660)],
)
def test_kanban(cards, states, expected):
    result = wb.markov(kanban(cards))
    low, high = result.interval("accepting")
    assert result.work["states"] == states
    assert result.value("accepting") == pytest.approx(expected, abs=1e-9)
    assert low - 5e-11 <= expected <= high + 5e-11  # the references have ten decimals
    assert high - low < 1e-8


@pytest.mark.slow
def test_kanban_with_five_cards():
    result = wb.markov(kanban(5))
    assert result.work["states"] == 2_546_432
    assert result.value("accepting") == pytest.approx(0.3071247593, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "measure", "expected"),
    [
        ({"mild": 1}, "low_band", 2.0709012e-5),
        ({}, "below_40", 0.11049551),
        ({"switch": 28_296}, "below_40", 0.02816014),
    ],
)
def test_hybrid_drive(parameters, measure, expected):
    result = wb.markov(drive(**parameters))
    assert result.value(measure) == pytest.approx(expected, rel=1e-6)
    assert result.details["methods"] == ["elimination"]
