"""`python -m jaxhydro`."""

from jaxhydro.cli.app import command

command()
