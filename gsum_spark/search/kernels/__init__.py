"""Branches, bounds on the edit distance, and the search for the best mapping, as functions of arrays."""
