"""A SNES with variable bounds, solved in the space of the unknowns that they do not hold."""
