"""Which nodes matter in a graph, and whether they would in another sample."""
