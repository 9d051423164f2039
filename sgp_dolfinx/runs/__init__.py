"""One run: its loop, what it records, its folder and checkpoints, and how far to trust it."""
