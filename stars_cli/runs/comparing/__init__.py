"""Comparing the networks of two groups: a run for each, a permutation test and graphlet distances."""
