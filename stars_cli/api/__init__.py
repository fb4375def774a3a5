"""Every step that a command does, as a public function, and the objects that those hand out."""

from stars_cli.api.running import open_run, reduce, run, select

__all__ = ["open_run", "reduce", "run", "select"]
