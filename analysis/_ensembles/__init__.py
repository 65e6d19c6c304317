"""Statistics over the runs of an ensemble, exact at any size."""
