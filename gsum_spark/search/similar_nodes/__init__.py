"""Search within one graph, for pairs of nodes that have similar neighbours."""
