"""A run: its plan, tasks, store, resuming, status and forecast.

In the plural, because `stars_cli.run` is a public function.
"""
