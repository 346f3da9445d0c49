"""A study as SLURM jobs: a small head job with Ray's head and the driver, and arrays of one-node workers."""
