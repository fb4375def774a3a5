"""Statistics of graphs and pairs: edge tallies, graphlets, the maximum-entropy prediction, edge chances."""
