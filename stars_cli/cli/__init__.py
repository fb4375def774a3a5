"""The `gstars` command. Its modules import nothing heavy until a command runs."""

from stars_cli.cli.app import as_program, main

__all__ = ["as_program", "main"]
