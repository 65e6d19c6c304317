"""The results file, and the pieces of one that is unfinished."""
