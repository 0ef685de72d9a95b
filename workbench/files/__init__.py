"""Model files and event logs."""
