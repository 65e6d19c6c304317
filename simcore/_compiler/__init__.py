"""From source to machine code: solvers through Numba, and a model's own code directly."""
