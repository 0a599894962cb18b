"""How far a summary is from its graph."""
