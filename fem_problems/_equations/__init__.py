"""The built-in PDEs, one a file."""
