"""Solutions for ParaView and for plots."""
