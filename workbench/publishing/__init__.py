"""Notebooks run into HTML reports."""
