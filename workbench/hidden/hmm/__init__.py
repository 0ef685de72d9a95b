"""Hidden Markov models in discrete time."""

from .model import HMM

__all__ = ["HMM"]
