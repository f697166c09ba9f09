"""What the annual models share."""
