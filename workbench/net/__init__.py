"""Stochastic Petri nets: their description, their compiled form and their state space."""
