"""A production line whose log may name the station that stopped, but not the machine."""

from .model import Line, Machine

__all__ = ["Line", "Machine"]
