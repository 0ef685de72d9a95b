from xml.etree import ElementTree

import pytest
from markov_nets import components, kanban, move, queues

import workbench as wb
from workbench.studies.two_of_three import system


def net_of(**tokens):
    net = wb.Net()
    for place, count in tokens.items():
        net.place(place, count)
    return net


def test_kanban_has_six_minimal_invariants():
    table = wb.place_invariants(kanban(3))
    cells = [{f"Free{a}", f"M{b}", f"Back{b}", f"Out{b}"} for a, b in ("11", "22", "33", "44", "23", "32")]
    assert sorted(sorted(row.index[row == 1]) for _, row in table.iterrows()) == sorted(map(sorted, cells))
    assert set(table.index.get_level_values("tokens")) == {3}


def test_weighted_invariants_leave_out_an_unbounded_place():
    net = net_of(H=5, O=2, Water=0, Count=0)
    move(net, "burn", 1, {"H": 2, "O": 1}, ["Water", "Count"])
    move(net, "split", 1, "Water", {"H": 2, "O": 1})
    assert list(wb.place_invariants(net).index) == [("H + 2 Water", 5), ("O + Water", 2)]


def test_marking_dependent_arcs_conserve_only_what_they_always_conserve():
    net = net_of(A=4, B=0, C=1, D=0)
    move(net, "flush", 1, {"A": "#A"}, {"B": "2 * #A"})
    move(net, "copy", 1, "C", {"D": "#A"})
    assert list(wb.place_invariants(net).index) == [("2 A + B", 8)]
    assert wb.place_invariants(queues(3, (1, 1))).empty


def test_exponentially_many_invariants_are_refused():
    net = net_of(**{f"P{stage}{side}": 0 for stage in range(8) for side in "ab"})
    for stage in range(8):
        move(net, f"t{stage}", 1, *([f"P{each % 8}{side}" for side in "ab"] for each in (stage, stage + 1)))
    assert len(wb.place_invariants(net)) == 2**8
    with pytest.raises(wb.WorkbenchError, match="max_invariants"):
        wb.place_invariants(net, max_invariants=100)


def test_a_deadlock_comes_with_a_shortest_path():
    net = net_of(Forks=3, Held=0)
    net.transition("take", wb.Weibull(scale=1, shape=2), inputs="Forks", outputs="Held")
    move(net, "return", 1, "Held", "Forks", guard="#Forks")
    assert wb.deadlocks(net).to_dict("index") == {"take × 3": {"Forks": 0, "Held": 3}}
    assert wb.deadlocks(kanban(1)).empty
    assert list(wb.deadlocks(net_of(P=1)).index) == ["(start)"]


def groups(drawing, kind):
    root = ElementTree.fromstring(drawing.data)
    return [node for node in root.iter() if kind in node.get("class", "").split()]


def test_the_drawing_tells_the_kinds_of_markings_apart():
    drawing = wb.draw_reachability(system("guard").stopped_at("down"))
    counts = {
        kind: len(groups(drawing, kind)) for kind in ("marking", "start", "vanishing", "dead", "firing")
    }
    assert counts == {"marking": 10, "start": 1, "vanishing": 3, "dead": 3, "firing": 15}


def test_names_stay_text_in_the_drawing():
    net = net_of(**{"<script>": 1})
    move(net, "a&b", 1, "<script>", "<script>")
    drawing = wb.draw_reachability(net)
    assert "<script>" not in drawing.data
    assert "a&b" in "".join(groups(drawing, "firing")[0].itertext())


def test_a_large_graph_is_not_drawn():
    with pytest.raises(wb.WorkbenchError, match="max_states=100"):
        wb.draw_reachability(components([1] * 8, [1] * 8))


def test_many_distant_deadlocks():
    net = net_of(Alive=1, Wear=0)
    move(net, "wear", 1, None, "Wear", guard="#Alive and #Wear < 20000")
    move(net, "die", 1, "Alive")
    paths = wb.deadlocks(net).index
    assert (len(paths), paths[0], paths[1], paths[-1]) == (20_001, "die", "wear, die", "wear × 20000, die")
