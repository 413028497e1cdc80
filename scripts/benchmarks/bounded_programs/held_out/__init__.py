"""No rule or constant of GARM may be tuned on these."""
