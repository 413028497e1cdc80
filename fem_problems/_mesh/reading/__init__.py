"""The steps from a mesh file to a whole mesh on one rank."""
