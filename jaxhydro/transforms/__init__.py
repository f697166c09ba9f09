"""Models around models: totals, scenarios and months by fragments."""
