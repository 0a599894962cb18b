"""Results and progress as text."""
