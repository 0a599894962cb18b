"""Pages for people: a summary's report, and what changed between two."""
