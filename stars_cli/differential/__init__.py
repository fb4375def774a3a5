"""Whether groups of samples have the same network."""
