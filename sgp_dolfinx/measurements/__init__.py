"""Measured stress–strain curves: from a test machine's export to the part that the model describes."""
