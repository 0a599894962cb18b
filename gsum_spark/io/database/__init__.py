"""Reading a database of many graphs, in any of its formats, into tables with one row a graph."""
