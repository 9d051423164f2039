"""The subcommands of `sgp`. Each imports the package only when it runs, and only on all ranks together."""
