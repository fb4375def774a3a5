"""Views of a comparison of two groups."""
