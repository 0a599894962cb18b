"""Random graphs with known blocks, to try and test the methods."""
