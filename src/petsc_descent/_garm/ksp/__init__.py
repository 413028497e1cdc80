"""GARM as a KSP, where products are exact: the choice of a Krylov method."""
