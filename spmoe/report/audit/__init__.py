"""The comparison with the paper: each printed number, each conclusion, and the report."""
