"""An ensemble from its request to its file: here, in shards or through Slurm."""
