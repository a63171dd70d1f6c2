"""What work runs on: threads, Dask, memory, compiled kernels and the progress display."""
