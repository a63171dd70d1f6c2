"""From any file or frame to a table of cells, and from cells to ids, numbers and times."""
