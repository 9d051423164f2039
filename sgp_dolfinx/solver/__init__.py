"""Newton's method and linear solvers, with their settings and size limits."""
