"""Any net as a hidden model, seen through the symbols that its firings emit."""

from .model import CHnMM

__all__ = ["CHnMM"]
