"""The wait for an import and for each solver's first answer, in a new process with nothing compiled."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from .harness import Row, cores

NET = """
import workbench as wb
net = wb.Net()
net.place("Up", 4)
net.transition("fail", wb.{life}, inputs="Up")
net.transition("mend", wb.Exponential(mean=1), outputs="Up", inhibitors={{"Up": 4}})
net.measure("outage", "#Up == 0")
assert wb.{call}.converged
"""
FIRST_ANSWERS = {
    "markov": ("Exponential(mean=10)", "markov(net)"),
    "proxel": ("Weibull(scale=10, shape=2)", "proxel(net, [20])"),
    "simulate": ("Exponential(mean=3)", "simulate(net, seed=1)"),
    "restart": ("Exponential(mean=10)", "restart(net, seed=1)"),
}


def seconds(program: str, cache: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return time.perf_counter() - started


def rows() -> Iterator[Row]:
    with cores(1):
        for name, (life, call) in FIRST_ANSWERS.items():
            with tempfile.TemporaryDirectory() as cache:
                first = seconds(NET.format(life=life, call=call), cache)
                later = seconds(NET.format(life=life, call=call).replace("4", "5"), cache)
            detail = f"{first:.1f} s; then another net in {later:.1f} s"
            yield Row(f"first answer of {name}, compilation included", "30 s", first / 30, detail, at_most=1)
        bare, loaded = (seconds(f"import workbench{more}", "") for more in ("", "; workbench.Net"))
        yield Row("import workbench, and Net", "1 s", loaded, f"{bare:.2f} s, and {loaded:.2f} s", at_most=1)
