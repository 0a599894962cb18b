"""k-summaries: exactly k supernodes, chosen for the least reconstruction error."""
