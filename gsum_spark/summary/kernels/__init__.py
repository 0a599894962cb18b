"""Compiled functions of arrays that read a summary."""
