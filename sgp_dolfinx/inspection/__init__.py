"""Reading a law through its UFL, with no solve: what it uses, what it gets wrong, its symmetry and units."""
