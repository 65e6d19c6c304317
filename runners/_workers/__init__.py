"""Applying a function to tasks in this process, on local workers or on Dask."""
