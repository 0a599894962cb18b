"""Reading input: from files and DataFrames to a sharded graph."""
