"""Communities: groups of nodes with more edges inside than chance gives, found by Leiden."""
