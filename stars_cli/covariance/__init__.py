"""The matrix S that every Gaussian step starts from: its kinds of correlation, and its hidden factors."""
