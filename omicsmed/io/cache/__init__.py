"""The cache folder, and what makes it safe to share: locks, checksums and atomic writes."""
