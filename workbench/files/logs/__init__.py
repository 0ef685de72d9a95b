"""Failure logs as people save them, read into one row for each failure and each repair."""

from .reader import read_log

__all__ = ["read_log"]
