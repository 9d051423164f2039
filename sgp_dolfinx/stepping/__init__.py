"""Steps along a load path: their control, errors and lengths. Nothing here knows a theory or a cell."""
