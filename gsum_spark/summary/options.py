"""Defaults that the command line shows. This module is light to import."""

MAX_EDGES = 100_000_000  # that `restore` makes of a lossy summary: about 1.5 GB as text
