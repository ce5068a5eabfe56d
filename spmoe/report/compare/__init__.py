"""The tables, figures and page of the target `compare`."""
