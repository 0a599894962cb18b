"""Between files and graphs: formats, the readers of a graph and of a database, and the writers of tables."""
