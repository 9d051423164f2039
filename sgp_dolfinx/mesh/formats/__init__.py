"""Mesh files and gmsh. This code runs in the child process of `isolation`, so it imports neither MPI nor DOLFINx."""
