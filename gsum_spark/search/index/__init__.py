"""What an index holds: its manifest, and shards of labelled graphs or of spectra."""
