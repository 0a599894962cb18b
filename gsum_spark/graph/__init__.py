"""The sharded graph: numbered nodes and packed adjacency lists, with the passes that methods share."""
