"""Lossless summaries: supernodes with glyphs, superedges, and the corrections that make them exact."""
