"""Reading graphs, tables and logs, and writing files safely."""
