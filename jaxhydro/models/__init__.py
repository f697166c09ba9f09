"""The models as pure JAX: parameters, recursions and log densities."""
