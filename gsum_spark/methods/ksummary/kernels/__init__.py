"""Functions of arrays that search for a k-summary."""
