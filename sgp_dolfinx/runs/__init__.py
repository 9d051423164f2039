"""One run: what it records, and how far to trust it."""
