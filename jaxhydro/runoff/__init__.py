"""From weather to inflow: the stage between a model and a supply."""
