"""HTML pages: a summary's report, and the changes between two summaries."""
