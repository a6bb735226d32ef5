"""Dialects of text files, shared by every reader."""
