"""Numbers that are taken from a solution, with no gather."""
