"""Unit cells: boundary conditions and homogenisation."""
