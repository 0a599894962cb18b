"""Compiled functions of arrays that build and read shards."""
