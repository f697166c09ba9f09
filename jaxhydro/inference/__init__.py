"""Samplers and calibrations: from a record to parameters."""
