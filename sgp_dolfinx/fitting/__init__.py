"""Model parameters from measurements."""
