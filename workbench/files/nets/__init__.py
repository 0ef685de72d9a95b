"""Nets in files: the project's TOML, TimeNET XML, PNML and GreatSPN projects."""

from .formats import read_net, write_net

__all__ = ["read_net", "write_net"]
