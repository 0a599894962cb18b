"""The reader of one graph: from a table of edges to shards."""
