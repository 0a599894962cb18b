"""What changed from one summary to another."""
