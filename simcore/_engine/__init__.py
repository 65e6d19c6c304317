"""Running compiled kernels: their tables, blocks of runs, and `simulate`."""
