"""GARM, our own method. docs/garm.md explains the design."""
