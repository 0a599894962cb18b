"""Search by true edit distance: all graphs within a radius, or the nearest ones, proved or by best effort."""
