"""The compiled code, and nothing else."""
