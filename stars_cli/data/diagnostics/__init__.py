"""Checks before fitting, for what would give stable but false edges. `findings` puts them into words."""
