"""The proxel method: probability flows through states of (marking, ages), one time step after another."""

from .solver import mean_time_to_halt, proxel

__all__ = ["mean_time_to_halt", "proxel"]
