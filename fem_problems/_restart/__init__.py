"""Checkpoints: a problem's state in one HDF5 file. docs/restart.md has the format."""
