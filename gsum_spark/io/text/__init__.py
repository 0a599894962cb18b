"""Text with a row a line, which tasks parse a batch at a time."""
