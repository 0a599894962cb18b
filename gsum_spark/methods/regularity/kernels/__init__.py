"""The sweeps of the regularity method, as functions of arrays."""
