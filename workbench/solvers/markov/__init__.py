"""Numerical solution of nets whose timed transitions are all exponential."""

from .solver import markov

__all__ = ["markov"]
