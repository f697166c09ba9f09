"""Catchment, reservoir, drought risk and yield."""
