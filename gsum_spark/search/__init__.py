"""Search of a graph database: `run` builds an `index`, and searches it by `exact`, `gbda` or `spectral`."""
