"""Compiled steps of the search for a k-summary."""
