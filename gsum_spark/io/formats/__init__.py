"""The formats of graphs, and how they are told apart."""
