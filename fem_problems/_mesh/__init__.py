"""Meshes: made, read, and dealt out to the ranks."""
