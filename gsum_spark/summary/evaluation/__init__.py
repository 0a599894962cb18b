"""Measures a summary's errors and size against a graph, in sweeps."""
