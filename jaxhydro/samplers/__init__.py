"""Samplers, the mode, evidence and diagnostics, for any density. None knows of hydrology."""
