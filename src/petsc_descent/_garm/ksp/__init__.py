"""GARM where products are exact: the members of (36) that are Krylov methods."""
