"""The statistics: arrays in, results out. No files, no printing. Internal.

docs/method.md defines the symbols, and names the module of each formula.
"""
