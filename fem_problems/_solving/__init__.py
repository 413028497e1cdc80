"""A problem's solvers and preconditioners."""
