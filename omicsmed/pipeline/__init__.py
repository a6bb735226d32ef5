"""The steps of an analysis, as plain functions on paths. Internal.

Nothing is imported here, so that each command loads only the steps it runs.
"""
