"""Search by true edit distance, within a threshold or for the nearest graphs."""
