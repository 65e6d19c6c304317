"""From a checked model to Numba source, and the rows of the frame that the source uses."""
