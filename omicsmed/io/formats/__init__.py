"""Files that are not text. Each library is imported only when its format is met."""
