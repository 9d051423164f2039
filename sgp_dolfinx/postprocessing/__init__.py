"""From a solved step to what a user reads: outputs in UFL, energies, nodal fields and DOLFINx functions."""
