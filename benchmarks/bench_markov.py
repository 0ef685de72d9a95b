"""wb.markov beside Storm on the Kanban line, and beside itself on larger chains."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import workbench as wb
from workbench._bundled_files import DATA

from .harness import Row, cores, growth_rows

CELL = """
module cell{n}
  used{n}: [0..N]; machine{n}: [0..N]; back{n}: [0..N]; out{n}: [0..N];
  [{enter}] used{n}<N & machine{n}<N -> 1: (used{n}'=used{n}+1) & (machine{n}'=machine{n}+1);
  [] machine{n}>0 & back{n}<N -> {redo}: (machine{n}'=machine{n}-1) & (back{n}'=back{n}+1);
  [] machine{n}>0 & out{n}<N -> {ok}: (machine{n}'=machine{n}-1) & (out{n}'=out{n}+1);
  [] back{n}>0 & machine{n}<N -> 0.3: (back{n}'=back{n}-1) & (machine{n}'=machine{n}+1);
  [{leave}] out{n}>0 & used{n}>0 -> {rate}: (out{n}'=out{n}-1) & (used{n}'=used{n}-1);
endmodule
"""
CELLS = [
    CELL.format(n=1, enter="", redo=0.36, ok=0.84, leave="fork", rate=0.4),
    CELL.format(n=2, enter="fork", redo=0.42, ok=0.98, leave="join", rate=0.5),
    CELL.format(n=3, enter="fork", redo=0.39, ok=0.91, leave="join", rate=1),
    CELL.format(n=4, enter="join", redo=0.33, ok=0.77, leave="", rate=0.9),
]
Solver = Callable[[int, float | None], tuple[float, float]]
"""From a size and a time (None for the long run) to the value and the chain's number of edges."""


class Run(NamedTuple):
    value: float
    edges: float
    seconds: float
    megabytes: float
    """The peak of the whole process, its libraries included."""
    added_megabytes: float


def kanban(cards: int, at: float | None) -> tuple[float, float]:
    result = wb.markov(wb.read_net(DATA / "kanban.toml", N=cards), at)
    assert result.converged
    return result.value("accepting"), result.work["edges"]


def hybrid(tokens: int, at: float | None) -> tuple[float, float]:
    from workbench.studies.hybrid import drive

    result = wb.markov(drive(N=tokens, switch=tokens // 2), at)
    assert result.converged
    return result.value("charge"), result.work["edges"]


def storm(cards: int, at: float | None) -> tuple[float, float]:
    import stormpy

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # its notes would land in the table
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kanban.sm")
        path.write_text(f"ctmc\nconst int N = {cards};{''.join(CELLS)}")
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    formula = "LRA=? [used1<N]" if at is None else f"P=? [F[{at},{at}] used1<N]"
    properties = stormpy.parse_properties(formula, program)
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return result.get_value(model.initial_states[0]), model.nr_transitions


def peak_megabytes() -> float:
    # Not getrusage, whose peak a new process inherits from the one that started it.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def measured(solver: Solver, size: int, at: float | None, warm_up: int) -> Run:
    os.environ["WORKBENCH_QUIET"] = "1"
    solver(warm_up, at)
    before, started = peak_megabytes(), time.process_time()
    value, edges = solver(size, at)
    return Run(value, edges, time.process_time() - started, peak_megabytes(), peak_megabytes() - before)


def alone(solver: Solver, size: int, at: float | None = None, warm_up: int = 2, rounds: int = 2) -> Run:
    """The quickest of some runs, each in a process of its own so that its peak memory is its own."""
    spawn = multiprocessing.get_context("spawn")
    with cores(1), ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        runs = [pool.submit(measured, solver, size, at, warm_up).result() for _ in range(rounds)]
    return min(runs, key=lambda run: run.seconds)


def growth(work: str, small: Run, large: Run) -> Iterator[Row]:
    seconds, megabytes = (small.seconds, large.seconds), (small.added_megabytes, large.added_megabytes)
    return growth_rows(work, large.edges / small.edges, seconds, megabytes)


def rows() -> Iterator[Row]:
    kanban(2, None), kanban(2, 10)  # compiles, which would count as memory
    for work, at, target in (("long run", None, 3), ("transient at t = 10", 10, 1.5)):
        ours, theirs = alone(kanban, 4, at), alone(storm, 4, at)
        assert abs(ours.value - theirs.value) < 1e-4, (ours, theirs)
        times = f"{ours.seconds:.2f} s against {theirs.seconds:.2f} s"
        times += f"; the answers differ by {abs(ours.value - theirs.value):.0e}"
        yield Row(
            f"Kanban N = 4, building and {work}", "stormpy", theirs.seconds / ours.seconds, times, target
        )
        if at is None:
            peaks = f"{ours.megabytes:.0f} MB against {theirs.megabytes:.0f} MB"
            yield Row(
                "Kanban N = 4, peak memory", "stormpy", ours.megabytes / theirs.megabytes, peaks, at_most=1
            )
        yield from growth(f"markov, Kanban N = 3 to 4, {work}", alone(kanban, 3, at), ours)
    small, large = (alone(hybrid, tokens, warm_up=100) for tokens in (3_773, 37_728))
    yield from growth("markov, hybrid drive at a tenth and at full size", small, large)

    largest = alone(kanban, 5, rounds=1)
    assert abs(largest.value - 0.3071247593) < 1e-7, largest
    detail = f"{largest.megabytes:.0f} MB, {largest.seconds:.1f} s"
    yield Row("Kanban N = 5, peak memory", "4 GB", largest.megabytes / 4096, detail, at_most=1)
