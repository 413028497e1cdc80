"""Krylov methods, Arnoldi's process and the least-squares fit, each written once."""
