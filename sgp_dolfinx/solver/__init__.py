"""Newton's method, linear solvers and load steps, with their settings and size limits."""
