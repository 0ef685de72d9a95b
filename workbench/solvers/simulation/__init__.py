"""Discrete-event simulation, plain and with RESTART, as one mechanism: plain is RESTART without thresholds."""

from .solver import mean_passage_time, restart, simulate

__all__ = ["mean_passage_time", "restart", "simulate"]
