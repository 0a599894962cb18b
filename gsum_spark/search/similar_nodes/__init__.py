"""Pairs of nodes with like neighbours."""
