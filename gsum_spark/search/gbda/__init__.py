"""GBDA: the probability that two graphs lie within tau edits, from their graph branch distance (GBD) and more."""
