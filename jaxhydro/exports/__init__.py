"""Writing ensembles and result tables for other programs."""
