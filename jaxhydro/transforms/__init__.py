"""Models around models: totals, scenarios and an annual model's months and days."""
