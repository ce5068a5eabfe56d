"""A table apart from its format, and the writers of each format."""
