"""Discrete-event simulation. Plain simulation is RESTART without thresholds."""

from .solver import mean_passage_time, restart, simulate

__all__ = ["mean_passage_time", "restart", "simulate"]
