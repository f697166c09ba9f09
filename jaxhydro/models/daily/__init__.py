"""What the daily models share."""
