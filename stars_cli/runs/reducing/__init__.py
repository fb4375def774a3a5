"""From stored fits to a result."""
