"""What a computer or a cluster does to a run: signals, launchers, memory limits, caches and locks."""
