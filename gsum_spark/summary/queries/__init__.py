"""Answers queries from a summary alone, in this process."""
