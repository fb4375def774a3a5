"""The test of whether two groups of samples have the same network, on arrays."""
