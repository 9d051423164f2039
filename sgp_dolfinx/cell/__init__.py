"""Unit cells: their meshes, boundary conditions, homogenisation and closed-form predictions."""
