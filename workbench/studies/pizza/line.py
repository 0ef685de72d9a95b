"""The pizza line: 14 machines in 7 stations, with the parameters of Liberopoulos and Tsarouhas."""

import pandas as pd

from ..._bundled_files import DATA
from ...hidden.line import Line, Machine
from ...net.distributions import Weibull

SHIFT = 480
"""Minutes in a shift."""
DAY = 3 * SHIFT
MINUTES = 883 * DAY
"""The length of the observation."""


def machine_table() -> pd.DataFrame:
    """The thesis's Tables 3.1 and 3.2, upstream first: lives in shifts, repairs in minutes."""
    return pd.read_csv(DATA / "pizza_line.csv", dtype={"number": str})


def pizza_line() -> Line:
    """The line with Weibull lives and repairs, in minutes."""
    stations: dict[str, dict[str, Machine]] = {}
    for row in machine_table().itertuples():
        stations.setdefault(row.station, {})[row.machine] = Machine(
            life=Weibull(scale=SHIFT * row.life_scale, shape=row.life_shape),
            repair=Weibull(scale=row.repair_scale, shape=row.repair_shape),
        )
    return Line(stations)
