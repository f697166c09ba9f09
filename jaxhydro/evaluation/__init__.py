"""Checking a fit against its record."""
