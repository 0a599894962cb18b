"""The `.gsum` file: an exact graph, entropy coded in parts. docs/formats.md describes it."""
