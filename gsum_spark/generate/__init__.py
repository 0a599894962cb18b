"""Random graphs, to try and test the methods."""
