"""A module a graph format, and the one path from a table of edges to a graph."""
