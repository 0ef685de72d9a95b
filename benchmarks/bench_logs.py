"""Reading a log of a million rows: time beside pandas, and growth of time and memory with the length."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import workbench as wb

from .harness import Row, best_seconds, cores

ROWS = 1_000_000
_GERMAN = "%d.%m.%Y %H:%M:%S"


def _events(count: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    seconds = np.cumsum(random.integers(1, 600, count))
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2015-01-01") + pd.to_timedelta(seconds, "s"),
            "station": np.repeat([f"station {n}" for n in random.integers(200, size=count // 2)], 2),
            "event": np.tile(["failure", "repair"], count // 2),
        }
    )


def _with_pandas(path: Path) -> np.ndarray:
    """The least that a user would write, knowing the file's format: no guessing and no checks."""
    table = pd.read_csv(path, sep=";")
    times = pd.to_datetime(table["time"], format=_GERMAN).sort_values()
    return ((times - times.iloc[0]).dt.total_seconds() / 60).to_numpy()


def _peak_megabytes(path: Path) -> float:
    tracemalloc.start()
    try:
        wb.read_log(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, cores(1):
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        for path, count in ((short, ROWS // 10), (long, ROWS)):
            _events(count).to_csv(path, sep=";", index=False, date_format=_GERMAN)
        np.testing.assert_allclose(wb.read_log(long)["time"], _with_pandas(long), rtol=1e-12)
        contenders = partial(wb.read_log, long), partial(wb.read_log, short), partial(_with_pandas, long)
        ours, tenth, theirs = best_seconds(*contenders, rounds=2)
        large, small = _peak_megabytes(long), _peak_megabytes(short)
    work, shorter = "read_log, a million timestamped rows", "a tenth of the rows"
    yield Row(
        f"{work}: time", "pandas, told the format", ours / theirs, f"{ours:.2f} s, {theirs:.2f} s", at_most=3
    )
    yield Row(f"{work}: growth of time", shorter, ours / tenth, f"{ours:.2f} s, {tenth:.2f} s", at_most=15)
    yield Row(
        f"{work}: growth of memory", shorter, large / small, f"{large:.0f} MB, {small:.0f} MB", at_most=11
    )
