"""Supplies of several reservoirs, or of one with evaporation, releases, backups or other extras."""
