"""Regular decomposition: a block model fitted on a sample and refined over the whole graph."""
