"""A finished analysis: its fields, tables and sentences, and the folder that keeps them."""
