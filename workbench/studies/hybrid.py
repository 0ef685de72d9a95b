"""The hybrid drive of Zimmermann and Hildebrandt. Time is in seconds, and a token is 100 Ws."""

from ..net.distributions import Exponential
from ..net.model import Net

FULL_CHARGE = 47_160
"""Tokens at 100%. The controller keeps the battery at or below 80%."""

ASSUMED = {
    "parking": 300.0,
    "maneuvering": 30.0,
    "intra_urban": 600.0,
    "extra_urban": 900.0,
    "cruise": 20.0,
    "cruise_extra_urban": 60.0,
    "accel": 3.5,
    "decel": 5.0,
    "charge": 15,
}
"""Mean times, and the tokens of one charging step, which the paper does not give."""


def drive(**parameters: float) -> Net:
    """The net of the paper's section 5. With `mild=1` it always charges while cruising."""
    given = {"N": 37_728, "switch": 18_864, "mild": 0, "floor": 9_432, "band_top": 14_148}
    net = Net("hybrid drive", given | ASSUMED)
    for place in ("Parking", "Maneuvering", "IntraUrban", "ExtraUrban", "Outbound", "Inbound"):
        net.place(place, int(place in ("Parking", "Outbound")))
    for place in ("Cruising", "Accel", "Decel"):
        net.place(place)
    net.place("Battery", "N")
    net.place("Electric", "1 - mild")
    net.place("Charge", "mild")

    def move(name: str, mean: str, inputs: str, outputs: str, inhibitors: str | None = None) -> None:
        arcs = {"inputs": inputs.split(), "outputs": outputs.split()}
        net.transition(name, Exponential(mean=mean), inhibitors=inhibitors, **arcs)  # type: ignore[arg-type]

    move("P2M", "parking", "Parking", "Maneuvering Cruising")
    move("M2I", "maneuvering", "Maneuvering Outbound", "IntraUrban Outbound")
    move("I2E", "intra_urban", "IntraUrban Outbound", "ExtraUrban Inbound")
    move("E2I", "extra_urban", "ExtraUrban", "IntraUrban")
    move("I2M", "intra_urban", "IntraUrban Inbound", "Maneuvering Inbound")
    move("M2P", "maneuvering", "Maneuvering Inbound Cruising", "Parking Outbound")
    cruise = "cruise_extra_urban if #ExtraUrban else cruise"
    move("C2A", cruise, "Cruising", "Accel", "Maneuvering")
    move("C2D", cruise, "Cruising", "Decel", "Maneuvering")
    move("A2C", "accel", "Accel", "Cruising")
    move("D2C", "decel", "Decel", "Cruising")

    step, brake = Exponential(mean=0.1), Exponential(mean=0.2)
    full = {"Battery": "N"}
    net.transition(
        "ModeBrake", brake, outputs={"Battery": "min(3, N - #Battery)"}, inhibitors=full, guard="#Decel"
    )
    net.transition(
        "ModeBoost", step, inputs={"Battery": 40}, guard="#Accel and #Battery >= 40 + mild * floor"
    )
    net.transition(
        "ModeElectric",
        step,
        inputs={"Battery": 15},
        guard="not mild and #Cruising and (#Electric or #Maneuvering)",
    )
    net.transition(
        "ModeCharge",
        step,
        outputs={"Battery": "min(charge, N - #Battery)"},
        inhibitors=full,
        guard="#Cruising and #Charge and (mild or not #Maneuvering)",
    )
    net.immediate("SOCLow", inputs="Electric", outputs="Charge", inhibitors={"Battery": "switch"})
    net.immediate("SOCHigh", inputs="Charge", outputs="Electric", guard="not mild and #Battery >= N")

    net.measure("charge", f"100 * #Battery / {FULL_CHARGE}")
    net.measure("below_40", "#Battery < 18864")
    net.measure("low_band", "floor <= #Battery <= band_top")
    return net.with_parameters(**parameters)
