"""A daily model of weather, joined to a runoff model."""
