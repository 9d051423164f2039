"""The `sgp` command. Each subcommand is the module of its name."""

from sgp_dolfinx.cli.entry import main

__all__ = ["main"]
