"""What `gstars init` writes into a spec, and why."""
