"""The statistics: arrays in, results out. No files, no printing. Internal."""
