"""Compiled functions of arrays that weigh and change supernodes."""
