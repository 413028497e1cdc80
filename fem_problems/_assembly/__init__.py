"""Unknowns, residuals and Jacobians on a part of a mesh."""
