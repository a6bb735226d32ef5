"""The .h5ad store."""
