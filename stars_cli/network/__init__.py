"""Measures and modules of a graph."""
