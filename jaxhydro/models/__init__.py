"""A folder for each model, the fit that users hold, and the catalogue of names."""
