"""The bedside window. It reaches a run through the control socket and nothing else."""
