"""Reading matrices.

`opening` picks the `MatrixFile` for a file's format, one of the modules `from_*`. Those that are
tables share `layouts`. `interpretation` then decides the scale and which probes are CpGs.
"""
