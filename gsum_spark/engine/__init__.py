"""Where work runs: on pieces in this process, or on Spark."""
