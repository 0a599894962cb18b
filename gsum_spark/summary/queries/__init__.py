"""Answers from a summary alone, in this process."""
