"""`python -m jaxhydro`."""

from jaxhydro.cli.app import main

main()
