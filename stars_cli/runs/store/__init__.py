"""The run folder: the plan, a file of fits for each task, and the result."""
