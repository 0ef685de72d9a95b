from collections import Counter

import pytest
from scipy.stats import binomtest

import workbench as wb


def choice():
    net = wb.Net()
    net.place("Idle", 2)
    net.place("Busy")
    net.transition("start", wb.Exponential(rate=1), inputs={"Idle": "#Idle"}, outputs="Busy", guard="#Idle")
    net.transition("wait", wb.Deterministic(value=1 / 3), inputs="Idle", outputs="Idle")
    net.immediate("often", weight=4, priority=2, inputs="Busy", outputs="Idle")
    net.immediate("seldom", priority=2, inputs="Busy")
    net.immediate("never", weight=100, inputs="Busy")
    return net


def test_fire_undo_and_reset():
    game = wb.play(choice())
    assert game.enabled == ["start", "wait"]
    game.fire("start")
    assert (game.marking, game.enabled) == ({"Idle": 0, "Busy": 1}, ["often", "seldom"])
    assert game.html().count('role="button"') == 2
    game.fire("seldom")
    game.step()
    assert (game.marking, game.enabled) == ({"Idle": 0, "Busy": 0}, [])
    game.undo()
    assert game.marking == {"Idle": 0, "Busy": 1}
    game.reset()
    game.undo()
    assert game.marking == {"Idle": 2, "Busy": 0}
    with pytest.raises(wb.WorkbenchError, match="Known: start, wait"):
        game.fire("never")


@pytest.mark.parametrize(("first", "idle", "chance"), [([], 0, 1 / 4), (["start"], 1, 4 / 5)])
def test_a_random_step_follows_rates_and_weights(first, idle, chance):
    game, seen = wb.play(choice(), seed=1), Counter()
    for name in first:
        game.fire(name)
    for _ in range(200):
        game.step()
        seen[game.marking["Idle"]] += 1
        game.undo()
    assert binomtest(seen[idle], 200, chance).pvalue > 0.001


def test_an_undefined_expression_is_shown_and_can_be_undone():
    net = wb.Net()
    net.place("P", 1)
    net.transition("take", wb.Exponential(rate=1), inputs="P")
    net.transition("odd", wb.Exponential(rate="1 / #P"))
    game = wb.play(net)
    game.fire("take")
    assert "transition &#x27;odd&#x27;" in game.children[-1].value
    game.undo()
    assert game.enabled == ["take", "odd"]
