"""The one engine that runs every model, and where it runs."""
