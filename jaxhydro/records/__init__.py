"""Observed records: reading them, checking them and adding them up."""
