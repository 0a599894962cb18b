"""The stored summary, the same for every method."""
