"""Sums, and solvers for the Laplacians of graphs."""
