"""Discretisation, Newton iteration and load stepping. Nothing here knows a particular theory."""
