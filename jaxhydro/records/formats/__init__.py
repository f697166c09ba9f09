"""One module for each file format that jaxhydro reads."""
