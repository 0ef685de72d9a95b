from concurrent.futures import ThreadPoolExecutor

import pytest
from textbook import TANDEM, components, queue, tandem

import workbench as wb
from workbench.solvers.choice import solve


def pump():
    net = wb.Net("pump", {"mttr": 1.0, "time": 9.0})
    net.place("Up", 1)
    net.transition("fail", wb.Exponential(mean="time"), inputs="Up")
    net.transition("mend", wb.Exponential(mean="mttr"), outputs="Up", inhibitors="Up")
    net.measure("down", "not #Up")
    return net


def test_a_row_for_each_combination():
    table = wb.sweep(wb.markov, pump(), {"mttr": [1, 3], "time": range(7, 10)})
    assert list(table) == ["mttr", "time_parameter", "measure", "time", "value", "low", "high", "converged"]
    assert len(table) == 6
    assert list(table["value"]) == pytest.approx(
        list(table["mttr"] / (table["mttr"] + table["time_parameter"]))
    )


def test_an_executor_keeps_the_order():
    with ThreadPoolExecutor(3) as executor:
        table = wb.sweep(wb.markov, tandem(8), {"c": [21, 8, 14]}, executor=executor)
    assert list(table["value"]) == pytest.approx([TANDEM[c][0] for c in (21, 8, 14)], rel=1e-5)


def test_warnings_and_errors_name_their_point():
    with (
        ThreadPoolExecutor(2) as executor,
        pytest.warns(wb.WorkbenchWarning, match="at time=1e.20: .*no hit"),
    ):
        wb.sweep(wb.simulate, pump(), {"time": [1, 1e20]}, times=[1], runs=500, seed=1, executor=executor)
    with pytest.raises(wb.WorkbenchError, match="at mttr=-1: transition 'mend'"):
        wb.sweep(wb.markov, pump(), {"mttr": [1, -1]})
    with pytest.raises(wb.WorkbenchError, match="needs a list of values"):
        wb.sweep(wb.markov, pump(), {"mttr": 3})


def test_ctrl_c_keeps_the_rows_so_far():
    def solver(net):
        if net.parameters["mttr"] == 3:
            raise KeyboardInterrupt
        return wb.markov(net)

    with pytest.warns(wb.WorkbenchWarning, match="2 of the 4"):
        assert list(wb.sweep(solver, pump(), {"mttr": [1, 2, 3, 4]})["mttr"]) == [1, 2]


def test_the_most_exact_solver_that_copes_is_chosen():
    life = wb.Weibull(scale=5, shape=2)
    assert solve(pump(), seed=1, runs=100).method == "markov"
    assert solve(queue(0.5, wb.Deterministic(value=1), 3), times=[2], max_seconds=60).method == "proxel"
    crowd = components([life] * 25, [life] * 25, down=10)
    assert solve(crowd, times=[9], seed=1, runs=500, max_states=1000).method == "simulate"
    with pytest.raises(wb.WorkbenchError, match="markov has no option runs"):
        solve(pump(), "markov", runs=100)
