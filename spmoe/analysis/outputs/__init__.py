"""A finished analysis as text, tables, plots, JSON and files."""
