"""Search of a graph database: its index, exact edit distances, and their estimate from branches."""
