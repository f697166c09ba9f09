"""The `jaxhydro` command: a thin shell on the library. JAX is imported only once a command needs it."""
