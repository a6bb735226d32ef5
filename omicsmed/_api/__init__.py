"""The Python interface: it checks its arguments, and calls `analysis` or `pipeline`."""
