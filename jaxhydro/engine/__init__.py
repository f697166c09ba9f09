"""Running any model into any consumer: plans, kernels, devices, Dask and checkpoints."""
