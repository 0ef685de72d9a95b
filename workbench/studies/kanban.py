"""The Kanban line of Ciardo and Tilgner, with the rates of the Quantitative Verification Benchmark Set."""

from ..net.distributions import Exponential
from ..net.model import Net

REWORK_RATES = (0.36, 0.42, 0.39, 0.33)
FINISH_RATES = (0.84, 0.98, 0.91, 0.77)


def kanban(cards: int = 1) -> Net:
    """Four cells with `cards` each (the parameter N); the second and third work side by side."""
    net = Net("Kanban", {"N": cards})

    def move(name: str, rate: float, inputs: str, outputs: str) -> None:
        net.transition(name, Exponential(rate=rate), inputs=inputs.split(), outputs=outputs.split())

    for cell in range(1, 5):
        net.place(f"Free{cell}", "N")
        for place in ("M", "Back", "Out"):
            net.place(f"{place}{cell}")
    move("enter", 1.0, "Free1", "M1")
    for cell, (rework, finish) in enumerate(zip(REWORK_RATES, FINISH_RATES, strict=True), start=1):
        move(f"redo{cell}", rework, f"M{cell}", f"Back{cell}")
        move(f"ok{cell}", finish, f"M{cell}", f"Out{cell}")
        move(f"back{cell}", 0.3, f"Back{cell}", f"M{cell}")
    move("fork", 0.4, "Out1 Free2 Free3", "Free1 M2 M3")
    move("join", 0.5, "Out2 Out3 Free4", "Free2 Free3 M4")
    move("leave", 0.9, "Out4", "Free4")
    net.measure("accepting", "#Free1 > 0")
    return net
