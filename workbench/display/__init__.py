"""Figures, drawings and widgets."""
