"""Running methods side by side: the grid, isolated runs, one scoring for all, and resuming."""
