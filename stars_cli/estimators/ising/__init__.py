"""Ising models of ±1 data: P(x) ∝ exp(Σ fi xi + Σ_{i<j} θij xi xj)."""

from stars_cli.estimators.ising.conditional import nodewise, pseudolikelihood
from stars_cli.estimators.ising.exact_likelihood import LARGEST_EXACT_BLOCK, exact

__all__ = ["LARGEST_EXACT_BLOCK", "exact", "nodewise", "pseudolikelihood"]
