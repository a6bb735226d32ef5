"""Reading matrices: a file for each layout or format."""
